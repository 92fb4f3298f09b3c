// Draws who hears whom, on a ring. An arrow points at the one who hears.

/** @import { Snapshot, Station, Topology } from "./types.js" */
/** @typedef {Station & {x: number, y: number}} Spot */
import { html, svg } from "./dom.js";
import { note } from "./widgets.js";
import { clip, nameOf } from "./words.js";

const width = 400;
const weak = 0.6; // share of hellos heard

/** @param {Snapshot} s */
export function links(s) {
  const { nodes, one_way } = s.topology;
  if (nodes.length < 2) return [note("This device hears nobody.")];
  const height = Math.max(180, nodes.length * 16);
  const spots = ring(nodes, height);
  return [
    svg("svg", { "viewBox": `0 0 ${width} ${height}`, "role": "img", "aria-label": "Who hears whom" },
      ...spots.flatMap((a, i) => spots.slice(i + 1).map((b) => link(s.topology, a, b))),
      ...spots.map(station)),
    ...one_way.map(({ from, to }) => html("p", { class: "danger" }, `One way: ${nameOf(s, from)} does not hear ${nameOf(s, to)}`)),
    html("p", { class: "note key" }, html("span", { class: "good" }, "━ both ways"), html("span", { class: "caution" }, "┅ weak"),
      html("span", { class: "danger" }, "→ one way"), html("span", {}, "→ way back unknown")),
  ];
}

/**
 * Two arcs that face each other, with a row for each name. The order is that of the IDs, so that nobody jumps about.
 * @param {Station[]} nodes
 * @param {number} height
 * @returns {Spot[]}
 */
function ring(nodes, height) {
  const rows = Math.ceil(nodes.length / 2);
  return [...nodes].sort((a, b) => a.id < b.id ? -1 : 1).map((node, i) => {
    const left = i < rows, count = left ? rows : nodes.length - rows;
    const down = (2 * (i % rows) + 1) / count - 1;
    return { ...node, x: width / 2 + (left ? -88 : 88) * Math.sqrt(1 - down ** 2), y: height / 2 * (1 + 1.05 * down) };
  });
}

/**
 * @param {Topology} topology
 * @param {Spot} a
 * @param {Spot} b
 */
function link(topology, a, b) {
  const atA = a.hears?.[b.id], atB = b.hears?.[a.id];
  if (atA === undefined && atB === undefined) return null;
  if (atA !== undefined && atB !== undefined) {
    return svg("path", { class: `link ${Math.min(atA, atB) < weak ? "caution" : "good"}`, d: `M${a.x} ${a.y}L${b.x} ${b.y}` });
  }
  const [from, to] = atB === undefined ? [b, a] : [a, b];
  const oneWay = topology.one_way.some((l) => l.from === from.id && l.to === to.id);
  const length = Math.hypot(to.x - from.x, to.y - from.y), degrees = Math.atan2(to.y - from.y, to.x - from.x) * 180 / Math.PI;
  return svg("path", {
    class: `link arrow ${oneWay ? "danger" : "faint"}`,
    transform: `translate(${from.x} ${from.y}) rotate(${degrees})`,
    d: `M0 0H${length - 24}v-5l12 5l-12 5v-5`,
  });
}

/** @param {Spot} spot */
function station({ id, name, hops, x, y }) {
  const left = x < width / 2;
  return svg("g", { class: hops ? "station" : "self" },
    svg("circle", { class: "dot", cx: x, cy: y, r: 7 }),
    svg("text", { "x": x + (left ? -12 : 12), "y": y + 5, "text-anchor": left ? "end" : "start" }, clip(name || id, 12)));
}
