// Puts values into words.

/** @import { Message, Position, Snapshot, StatusValue } from "./types.js" */

/** @param {number} seconds */
export function duration(seconds) {
  const s = Math.max(0, Math.floor(seconds));
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  if (s < 48 * 3600) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${Math.floor(s / 86400)} days`;
}

/** @type {(seconds: number) => string} */
export const ago = (seconds) => `${duration(seconds)} ago`;

/** @type {(s: Snapshot, time: string) => string} */
export const since = (s, time) => ago((Date.parse(s.now) - Date.parse(time)) / 1000);

/** @type {(s: Snapshot, id: string) => string} */
export const nameOf = (s, id) => s.names[id] || id;

/** @type {(status: StatusValue) => string} */
export const statusName = (status) => status.name || `status ${status.id}`;

/** @type {(...parts: (string | false | null | undefined)[]) => string} */
export const list = (...parts) => parts.filter(Boolean).join(" · ");

/** @type {(p: Position) => string} */
export const place = (p) => `${p.latitude.toFixed(5)}, ${p.longitude.toFixed(5)}` +
  `${p.accuracy ? ` ±${Math.round(p.accuracy)} m` : ""} (${p.stale ? "stale, " : ""}${ago(p.age)})`;

/** @param {number} size */
export function bytes(size) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(size, 1)) / 10));
  return `${(size / 1024 ** power).toFixed(power && 1)} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

/** @type {(text: string, length: number) => string} */
export const clip = (text, length) => text.length > length ? `${text.slice(0, length - 1)}…` : text;

/** @type {(m: Message) => string} */
export const gist = (m) =>
  clip((m.text || m.file?.name || (m.status && statusName(m.status)) || "(no text)").replace(/\s+/g, " "), 80);

export const priorities = { "normal": "", "imminent-peril": "IMMINENT PERIL", "emergency": "EMERGENCY" };
