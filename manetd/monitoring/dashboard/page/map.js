// Draws the nodes, the links between them, and the hops that carry traffic.

import { svg } from "./elements.js";
import { layOut } from "./layout.js";

const RADIUS = 19;
const MARGIN = 50;

export function drawMap(element, nodes, byAddress) {
  const links = linksOf(nodes, byAddress);
  const at = fitted(layOut(nodes, links), element.getBoundingClientRect());
  const hops = new Map();
  for (const node of nodes) {
    for (const route of node.routes) {
      const next = byAddress.get(route.next_hop);
      if (route.in_use && next) hops.set(JSON.stringify([node.name, next.name]), [node.name, next.name]);
    }
  }
  element.replaceChildren(
    ...links.map(({ ends, good }) => line(...ends.map(at), good ? "link" : "link doubtful")),
    ...[...hops.values()].flatMap((ends) => [line(...ends.map(at), "hop"), arrow(...ends.map(at))]),
    ...nodes.map((node) => marker(node, at(node.name))),
  );
}

function linksOf(nodes, byAddress) {
  const links = new Map();
  for (const node of nodes) {
    for (const { address, state } of node.neighbors) {
      const other = byAddress.get(address);
      if (!other?.online) continue;
      const ends = [node.name, other.name].sort();
      const key = JSON.stringify(ends);
      links.set(key, { ends, good: state === "good" && (links.get(key)?.good ?? true) });
    }
  }
  return [...links.values()];
}

function fitted(places, { width, height }) {
  const [xs, ys] = [0, 1].map((axis) => [...places.values()].map((place) => place[axis]));
  const span = (values) => Math.max(...values) - Math.min(...values);
  const middle = (values) => (Math.max(...values) + Math.min(...values)) / 2;
  const scale = Math.min(
    (width - 2 * MARGIN) / (span(xs) || 1),
    (height - 2 * MARGIN) / (span(ys) || 1),
  );
  const [midX, midY] = [middle(xs), middle(ys)];
  return (name) => {
    const [x, y] = places.get(name);
    return [width / 2 + (x - midX) * scale, height / 2 + (y - midY) * scale];
  };
}

function line([x1, y1], [x2, y2], kind) {
  return svg("line", { class: kind, x1, y1, x2, y2 });
}

function arrow([x1, y1], [x2, y2]) {
  const degrees = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const transform = `translate(${x2} ${y2}) rotate(${degrees}) translate(${-RADIUS - 1} 0)`;
  return svg("path", { class: "arrow", d: "M0 0L-14 -7V7Z", transform });
}

function marker(node, [x, y]) {
  const known = node.online && node.battery !== null;
  const kind = `node ${node.online ? (node.low ? "low" : "") : "offline"}`;
  const level = node.online ? (known ? `${Math.round(node.battery)}%` : "") : "off";
  const name = node.announces.length ? `${node.name} (gateway)` : node.name;
  const ring = { r: RADIUS, pathLength: 100, transform: "rotate(-90)" };
  return svg(
    "g",
    { class: kind, transform: `translate(${x} ${y})` },
    svg("circle", { class: "body", r: RADIUS }),
    svg("circle", { class: "charge", ...ring, "stroke-dasharray": `${known ? node.battery : 0} 100` }),
    svg("text", { class: "level", y: 4 }, level),
    svg("text", { class: "name", y: -RADIUS - 9 }, name),
  );
}
