// One node's links and routes, with their costs. The node is chosen from a list, or by a click.

import { html } from "./elements.js";
import { costText, lossText } from "./figures.js";

const byId = (id) => document.getElementById(id);
const chooser = byId("chosen");

// At the press, because a redraw may replace the element before the click is complete.
document.addEventListener("pointerdown", ({ target }) => {
  const name = target.closest("[data-node]")?.dataset.node;
  if (name !== undefined) chooser.value = name;
});

export function chosenNode(nodes) {
  const names = nodes.map((node) => node.name);
  const listed = [...chooser.options].map((option) => option.value);
  if (JSON.stringify(names) !== JSON.stringify(listed)) {
    const before = chooser.value;
    chooser.replaceChildren(...names.map((name) => html("option", { value: name }, name)));
    if (names.includes(before)) chooser.value = before;
  }
  return nodes[chooser.selectedIndex];
}

export function drawPanel(node, nameOf) {
  byId("blocked").hidden = !node?.relaying_blocked;
  const links = (node?.neighbors ?? []).map((link) =>
    row(link.shunned ? "shunned" : "", nameOf(link.address), costText(link), lossText(link), link.why_shunned),
  );
  const routes = (node?.routes ?? []).map((route) =>
    row("", nameOf(route.destination), costText(route), nameOf(route.next_hop)),
  );
  byId("links").replaceChildren(...links);
  byId("routes").replaceChildren(...routes);
}

function row(kind, ...cells) {
  return html("tr", { class: kind }, ...cells.map((cell) => html("td", {}, cell || "–")));
}
