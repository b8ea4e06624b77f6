// Each node's charge over time. The history is fetched apart from the state, and less often.

import { html, svg } from "./elements.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [38, 22, 14, 20];
const COLOURS = 10; // As many as the style sheet has.
const SHORTEST_AXIS = 30;
const TICK_STEPS = [5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const TICK_ROOM = 80;
const LONGEST_PAUSE = 30;
const PAUSE_PER_NODE = 0.03;

const byId = (id) => document.getElementById(id);
let history = null;
let drawn = {};
let refresh = () => {};

byId("span").addEventListener("change", () => refresh());

export async function followHistory() {
  for (;;) {
    const changed = new Promise((resolve) => (refresh = resolve));
    const answer = await fetch(`history.json?span=${byId("span").value}`)
      .then((response) => response.json())
      .catch(() => null);
    if (answer) history = { ...answer, nodes: new Map(Object.entries(answer.nodes)) };
    // A new point comes once in a step, and a large mesh makes a large answer.
    const wanted = Math.max(history?.step ?? 2, PAUSE_PER_NODE * (history?.nodes.size ?? 0));
    const pause = new Promise((resolve) => setTimeout(resolve, 1000 * Math.min(wanted, LONGEST_PAUSE)));
    await Promise.race([changed, pause]);
  }
}

export function drawChart(nodes, chosen) {
  if (!history) return;
  const series = nodes
    .map(({ name }, i) => ({
      name,
      lines: history.nodes.get(name) ?? [],
      kind: `series colour${i % COLOURS} ${name === chosen.name ? "chosen" : ""}`,
    }))
    .filter(({ lines }) => lines.length);
  const { width, height } = byId("chart").getBoundingClientRect();
  const looks = JSON.stringify([width, height, series.map(({ name, kind }) => [name, kind])]);
  if (history === drawn.history && looks === drawn.looks) return;
  drawn = { history, looks };

  byId("chart-keys").replaceChildren(
    ...series.map(({ name, kind }) => html("span", { class: kind, "data-node": name }, name)),
  );
  if (!series.length) {
    const middle = { class: "time", x: width / 2, y: height / 2 };
    byId("chart").replaceChildren(svg("text", middle, "No battery readings"));
    return;
  }
  const end = history.now;
  const start = Math.min(end - SHORTEST_AXIS, ...series.map(({ lines }) => lines[0][0][0]));
  const x = (time) => LEFT + ((width - LEFT - RIGHT) * (time - start)) / (end - start);
  const y = (percent) => TOP + (height - TOP - BOTTOM) * (1 - percent / 100);
  const isChosen = ({ name }) => name === chosen.name;
  byId("chart").replaceChildren(
    ...[0, 25, 50, 75, 100].flatMap((percent) => [
      svg("line", { x1: x(start), x2: x(end), y1: y(percent), y2: y(percent) }),
      svg("text", { class: "percent", x: LEFT - 5, y: y(percent) + 4 }, `${percent}%`),
    ]),
    ...ticks(start, end, (width - LEFT - RIGHT) / TICK_ROOM).flatMap(([time, text]) => [
      svg("line", { x1: x(time), x2: x(time), y1: y(100), y2: y(0) + 4 }),
      svg("text", { class: "time", x: x(time), y: height - 4 }, text),
    ]),
    ...series.filter((each) => !isChosen(each)).map((each) => curve(each, x, y)),
    ...series.filter(isChosen).flatMap((each) => [curve(each, x, y), label(each, x, y, width)]),
  );
}

// Round times on the viewer's clock, each with its text.
function ticks(start, end, most) {
  const step = TICK_STEPS.find((each) => (end - start) / each <= most) ?? TICK_STEPS.at(-1);
  const zone = 60 * new Date(1000 * end).getTimezoneOffset();
  const format = { hourCycle: "h23", hour: "2-digit", minute: "2-digit" };
  if (step < 60) format.second = "2-digit";
  if (end - start > 20 * 3600) format.weekday = "short";
  const found = [];
  for (let time = Math.ceil((start - zone) / step) * step + zone; time <= end; time += step) {
    found.push([time, new Date(1000 * time).toLocaleString(undefined, format)]);
  }
  return found;
}

function curve({ name, lines, kind }, x, y) {
  const place = ([time, percent]) => `${x(time).toFixed(1)} ${y(percent).toFixed(1)}`;
  // With its round cap, "h0" makes a dot of a reading that stands alone.
  const d = lines.map((line) => `M${line.map(place).join("L")}h0`).join("");
  return svg("path", { class: kind, "data-node": name, d }, svg("title", {}, name));
}

// At the end of the line, and on the side that has room.
function label({ name, lines, kind }, x, y, width) {
  const [time, percent] = lines.at(-1).at(-1);
  const place = { x: x(time), y: y(percent) + (percent > 90 ? 16 : -7) };
  const anchor = x(time) > width / 2 ? "end" : "start";
  return svg("text", { class: kind, "text-anchor": anchor, ...place }, `${name} ${Math.round(percent)}%`);
}
