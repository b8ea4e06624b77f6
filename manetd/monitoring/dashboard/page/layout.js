// Where to draw each node: at its position if all have one, or else so that distances on the page
// follow distances in hops. Places are kept from one call to the next, so the picture holds still.

const places = new Map();
const everLinked = new Map();
let arranged = "";

export function layOut(nodes, links) {
  if (nodes.every((node) => node.position.length === 2)) {
    return new Map(nodes.map(({ name, position: [x, y] }) => [name, [x, -y]]));
  }
  const names = nodes.map((node) => node.name).sort();
  for (const name of everLinked.keys()) if (!names.includes(name)) everLinked.delete(name);
  for (const name of places.keys()) if (!names.includes(name)) places.delete(name);
  // A node that has gone silent keeps its last links, and so its place.
  for (const name of names) {
    const now = links.flatMap(({ ends }) => (ends.includes(name) ? ends : []));
    const silent = [...(everLinked.get(name) ?? [])].filter(
      (other) => !links.some(({ ends }) => ends.includes(other)),
    );
    if (now.length || !everLinked.has(name)) everLinked.set(name, new Set([...now, ...silent]));
  }
  const shape = JSON.stringify(names.map((name) => [name, [...everLinked.get(name)].sort()]));
  if (shape !== arranged) arrange(names);
  arranged = shape;
  return places;
}

function hopsFrom(start) {
  const hops = new Map([[start, 0]]);
  for (const [name, distance] of hops) {
    for (const other of everLinked.get(name) ?? []) if (!hops.has(other)) hops.set(other, distance + 1);
  }
  return hops;
}

// Stress majorization, from a start that lays the longest stretch of the mesh left to right.
function arrange(names) {
  const hops = new Map(names.map((name) => [name, hopsFrom(name)]));
  const reach = (name) => Math.max(...hops.get(name).values());
  const end = names.reduce((best, name) => (reach(name) > reach(best) ? name : best));
  const apart = reach(end) / 2 + 1;
  names.forEach((name, i) => places.set(name, [hops.get(end).get(name) ?? i % 5, Math.sin(i * 2.4) / 2]));
  const rounds = Math.min(200, Math.ceil(2e6 / names.length ** 2));
  for (let round = 0; round < rounds && names.length > 1; round++) {
    for (const name of names) {
      const [x, y] = places.get(name);
      let [sumX, sumY, total] = [0, 0, 0];
      for (const other of names) {
        if (other === name) continue;
        const [otherX, otherY] = places.get(other);
        const wanted = hops.get(name).get(other) ?? apart;
        const stretch = wanted / (Math.hypot(x - otherX, y - otherY) || 1);
        const weight = wanted ** -2;
        sumX += weight * (otherX + stretch * (x - otherX));
        sumY += weight * (otherY + stretch * (y - otherY));
        total += weight;
      }
      places.set(name, [sumX / total, sumY / total]);
    }
  }
}
