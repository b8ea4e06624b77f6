// Draws the nodes, the links between them, and the hops that carry traffic.

import { svg } from "./elements.js";
import { costText, lossText } from "./figures.js";
import { layOut } from "./layout.js";

const RADIUS = 19;
const MARGIN = 50;
const MOST_LABELS = 30; // With more links, only those of the chosen node are labelled.
const SHORTEST_LABELLED = 3 * RADIUS; // A shorter link's label would lie under its nodes.
const NOTABLE_LOSS = 0.005;

export function drawMap(element, nodes, byAddress, chosen) {
  const links = linksOf(nodes, byAddress);
  const at = fitted(layOut(nodes, links), element.getBoundingClientRect());
  const hops = new Map();
  for (const node of nodes) {
    for (const route of node.routes) {
      const next = byAddress.get(route.next_hop);
      if (route.in_use && next) hops.set(JSON.stringify([node.name, next.name]), [node.name, next.name]);
    }
  }
  const labelled = links
    .filter(({ ends }) => links.length <= MOST_LABELS || ends.includes(chosen.name))
    .filter(({ ends }) => length(...ends.map(at)) >= SHORTEST_LABELLED);
  element.replaceChildren(
    ...links.map(({ ends, views }) => line(...ends.map(at), `link ${condition(views)}`)),
    ...[...hops.values()].flatMap((ends) => [line(...ends.map(at), "hop"), arrow(...ends.map(at))]),
    ...labelled.map(({ ends, views }) => label(...ends.map(at), views.reduce(worse))),
    ...nodes.map((node) => marker(node, at(node.name), node === chosen)),
  );
}

// Each link, with the view of it from either end.
function linksOf(nodes, byAddress) {
  const links = new Map();
  for (const node of nodes) {
    for (const view of node.neighbors) {
      const other = byAddress.get(view.address);
      if (!other?.online) continue;
      const ends = [node.name, other.name].sort();
      const key = JSON.stringify(ends);
      links.set(key, { ends, views: [...(links.get(key)?.views ?? []), view] });
    }
  }
  return [...links.values()];
}

function condition(views) {
  if (views.some((view) => view.shunned)) return "shunned";
  return views.every((view) => view.state === "good") ? "" : "doubtful";
}

// The view to show: one that shuns the link, else one that has measured it, else the costlier.
function worse(one, other) {
  for (const key of ["shunned", "measured"]) if (!one[key] !== !other[key]) return one[key] ? one : other;
  return (other.cost_ms ?? -1) > (one.cost_ms ?? -1) ? other : one;
}

function label([x1, y1], [x2, y2], view) {
  const lines = [costText(view), view.loss >= NOTABLE_LOSS && `${lossText(view)} lost`, view.why_shunned];
  const x = (x1 + x2) / 2;
  return svg(
    "text",
    { class: view.shunned ? "cost shunned" : "cost", y: (y1 + y2) / 2 + 6 },
    ...lines.filter(Boolean).map((text) => svg("tspan", { x, dy: "1.15em" }, text)),
  );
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

const length = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);

function line([x1, y1], [x2, y2], kind) {
  return svg("line", { class: kind, x1, y1, x2, y2 });
}

function arrow([x1, y1], [x2, y2]) {
  const degrees = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const transform = `translate(${x2} ${y2}) rotate(${degrees}) translate(${-RADIUS - 1} 0)`;
  return svg("path", { class: "arrow", d: "M0 0L-14 -7V7Z", transform });
}

function marker(node, [x, y], chosen) {
  const known = node.online && node.battery !== null;
  const kind = `node ${node.online ? (node.low ? "low" : "") : "offline"} ${chosen ? "chosen" : ""}`;
  const level = node.online ? (known ? `${Math.round(node.battery)}%` : "") : "off";
  const name = node.announces.length ? `${node.name} (gateway)` : node.name;
  const ring = { r: RADIUS, pathLength: 100, transform: "rotate(-90)" };
  return svg(
    "g",
    { class: kind, "data-node": node.name, transform: `translate(${x} ${y})` },
    svg("circle", { class: "body", r: RADIUS }),
    svg("circle", { class: "charge", ...ring, "stroke-dasharray": `${known ? node.battery : 0} 100` }),
    svg("text", { class: "level", y: 4 }, level),
    svg("text", { class: "name", y: -RADIUS - 9 }, name),
    ...(node.relaying_blocked ? [svg("text", { class: "blocked", y: -RADIUS - 25 }, "relaying blocked")] : []),
  );
}
