// Plots positions to scale, with north up.

/** @import { Position, Snapshot, Tone } from "./types.js" */
/** @typedef {{name: string, position: Position, tone: Tone | "self"}} Fix */
import { svg } from "./dom.js";
import { note } from "./widgets.js";
import { clip, duration } from "./words.js";

const width = 400, height = 250, margin = 42, lineHeight = 16;
const metresPerDegree = 111_195;
const closest = 0.2; // metres to a unit, so that noise in the fixes does not fill the plot

/** @param {Snapshot} s */
export function positions(s) {
  const found = fixes(s);
  const unknown = s.crew.filter((m) => !found.has(m.id)).map((m) => m.name || m.id);
  if (!found.size) return [note("Nobody in this group has sent a position.")];
  return [plot([...found.values()]), unknown.length > 0 && note(`No position: ${unknown.join(", ")}`)];
}

/**
 * The newest position of each member, of this device, and of whoever has an alert in any group.
 * @param {Snapshot} s
 */
function fixes(s) {
  /** @type {Map<string, Fix>} */
  const found = new Map();
  /** @type {(id: string, name: string, position: Position | null, tone: Fix["tone"]) => void} */
  const add = (id, name, position, tone) => {
    const known = found.get(id)?.position;
    const newest = known && (!position || known.age < position.age) ? known : position;
    if (newest) found.set(id, { name: name || id, position: newest, tone });
  };
  for (const m of s.crew) add(m.id, m.name, m.position, m.status?.trouble ? "danger" : m.missing ? "caution" : "good");
  add(s.status.id, s.status.name, s.status.position, "self");
  for (const a of s.alerts) add(a.user, a.user_name, a.position, "danger");
  return found;
}

/** @type {(values: number[]) => {middle: number, span: number}} */
const extent = (values) => ({ middle: (Math.max(...values) + Math.min(...values)) / 2, span: Math.max(...values) - Math.min(...values) });

/** @param {Fix[]} found */
function plot(found) {
  const meridian = found[0]?.position.longitude ?? 0;
  const shrink = Math.cos(extent(found.map((f) => f.position.latitude)).middle * Math.PI / 180);
  const points = found.map((fix) => ({
    fix,
    east: ((fix.position.longitude - meridian + 540) % 360 - 180) * metresPerDegree * shrink,
    north: fix.position.latitude * metresPerDegree,
  })).sort((a, b) => b.north - a.north);
  const east = extent(points.map((p) => p.east)), north = extent(points.map((p) => p.north));
  const scale = Math.max(closest, east.span / (width - 2 * margin), north.span / (height - 2 * margin));
  /** @type {Label[]} */
  const labels = [];
  return svg("svg", { "viewBox": `0 0 ${width} ${height}`, "role": "img", "aria-label": "Positions, with north up" },
    ...points.map((p) => mark(p.fix, width / 2 + (p.east - east.middle) / scale, height / 2 - 6 - (p.north - north.middle) / scale, scale, labels)),
    scaleBar(scale),
    svg("text", { class: "legend", x: width - 34, y: 20 }, "N ↑"));
}

/** @typedef {{left: number, right: number, y: number}} Label */

/**
 * @param {Fix} fix
 * @param {number} x
 * @param {number} y
 * @param {number} scale
 * @param {Label[]} labels those placed so far, which this one avoids and joins
 */
function mark({ name, position, tone }, x, y, scale, labels) {
  const text = `${clip(name, 14)}, ${position.stale ? "stale " : ""}${duration(position.age)}`;
  const leftward = x > width / 2, anchor = x + (leftward ? -11 : 11), length = text.length * 8;
  const label = { left: leftward ? anchor - length : anchor, right: leftward ? anchor : anchor + length, y: y + 5 };
  while (labels.some((l) => l.left < label.right && label.left < l.right && Math.abs(l.y - label.y) < lineHeight - 1)) label.y += lineHeight;
  labels.push(label);
  return svg("g", { class: `${tone}${position.stale ? " old" : ""}` },
    svg("circle", { class: "accuracy", cx: x, cy: y, r: Math.min((position.accuracy ?? 0) / scale, width) }),
    label.y > y + 5 && svg("line", { class: "leader", x1: x, y1: y, x2: anchor, y2: label.y - 5 }),
    svg("circle", { class: "dot", cx: x, cy: y, r: 6 }),
    svg("text", { "x": anchor, "y": label.y, "text-anchor": leftward ? "end" : "start" }, text));
}

/** @param {number} scale */
function scaleBar(scale) {
  const most = scale * width / 3, power = 10 ** Math.floor(Math.log10(most));
  const metres = power * ([5, 2].find((step) => step * power <= most) ?? 1);
  return svg("g", { class: "scale" },
    svg("path", { d: `M12 ${height - 18}v7h${metres / scale}v-7` }),
    svg("text", { class: "legend", x: 20 + metres / scale, y: height - 10 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`));
}
