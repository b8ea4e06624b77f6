// Polls the dashboard's state, and redraws the page from it.

import { drawChart, followHistory } from "./charge_chart.js";
import { html } from "./elements.js";
import { drawMap } from "./map.js";
import { chosenNode, drawPanel } from "./node_panel.js";

const POLL_MS = 500;
const REROUTING = ["repair", "handover", "shortcut"];
const byId = (id) => document.getElementById(id);

function draw({ now, problem, nodes, events }) {
  nodes.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  const byAddress = new Map(nodes.filter((node) => node.address).map((node) => [node.address, node]));
  const nameOf = (address) => byAddress.get(address)?.name ?? address;
  const online = nodes.filter((node) => node.online).length;
  summarise(problem && `No data from the broker: ${problem}`, `${online} of ${nodes.length} nodes online`);
  const chosen = chosenNode(nodes);
  drawMap(byId("map"), nodes, byAddress, chosen);
  drawChart(nodes, chosen);
  drawPanel(chosen, nameOf);
  byId("nodes").replaceChildren(...nodes.map((node) => row(node, now)));
  byId("paths").replaceChildren(
    ...nodes.flatMap((node) =>
      node.routes
        .filter((route) => route.sending)
        .map((route) => html("li", {}, follow(node, route.destination, byAddress).map(nameOf).join(" → "))),
    ),
  );
  const notable = events.filter(
    (event) => REROUTING.includes(event.event) || ["warning", "error"].includes(event.level),
  );
  byId("timeline").replaceChildren(...notable.reverse().map((event) => entry(event, nameOf)));
}

function summarise(trouble, otherwise) {
  byId("summary").textContent = trouble || otherwise;
  byId("summary").className = trouble ? "trouble" : "";
}

// The way that packets take, by each node's own next hop.
function follow(source, destination, byAddress) {
  const path = [source.address];
  for (let node = source; node && node.address !== destination; ) {
    const next = node.routes.find((route) => route.destination === destination)?.next_hop;
    if (!next || path.includes(next)) break;
    path.push(next);
    node = byAddress.get(next);
  }
  if (path.at(-1) === destination) return path;
  const leaves = byAddress.get(path.at(-1))?.announces.includes(destination);
  return [...path, ...(leaves ? [] : ["…"]), destination];
}

function row(node, now) {
  const percent = (value, digits = 0) => (node.online && value !== null ? `${value.toFixed(digits)}%` : "–");
  const cells = [
    node.name,
    node.address ?? "–",
    percent(node.battery),
    node.charging ? "charging" : (node.empty_in ?? "–"),
    percent(node.listening_share === null ? null : 100 * node.listening_share),
    percent(node.cpu_percent, 1),
    node.online ? `${Math.round(now - node.seen)} s ago` : "offline",
  ];
  const kind = node.online ? (node.low ? "low" : "") : "offline";
  return html("tr", { class: kind, "data-node": node.name }, ...cells.map((cell) => html("td", {}, cell)));
}

function entry(event, nameOf) {
  const { time, node, level, event: kind, ...fields } = event;
  const pairs = Object.entries(fields).map(([key, value]) => `${key} ${nameOf(value)}`);
  let text = `${kind.replaceAll("_", " ")}${pairs.length ? ": " : ""}${pairs.join(", ")}`;
  if (REROUTING.includes(kind)) {
    const [to, from, onto] = [event.destination, event.old_next_hop, event.new_next_hop].map(nameOf);
    const cause = event.trigger === kind ? "" : ` (${event.trigger})`;
    const outcome = onto ? `${from} → ${onto}` : `${event.outcome} at ${from}`;
    const took = `${Math.round(1000 * event.duration)} ms, ${event.held} held, ${event.dropped} dropped`
      + (event.resent ? `, ${event.resent} resent` : "");
    text = `${kind}${cause} toward ${to}: ${outcome}, ${took}`;
  }
  const clock = new Date(1000 * time).toLocaleTimeString(undefined, { hour12: false });
  const colour = ["warning", "error"].includes(level) ? level : "";
  return html("li", { class: colour }, html("time", {}, clock), html("b", {}, node), ` ${text}`);
}

followHistory();
for (;;) {
  const state = await fetch("state.json").then((response) => response.json()).catch(() => null);
  if (state) draw(state);
  else summarise("The dashboard does not answer");
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
