// The banners above everything else: alerts, groups in danger and unread urgent messages.

/** @import { Alert, Snapshot } from "./types.js" */
import { html } from "./dom.js";
import { button } from "./widgets.js";
import { gist, list, nameOf, place, priorities, since } from "./words.js";

/** @type {(s: Snapshot) => Alert[]} */
const silentFirst = (s) => [...s.alerts].sort((a, b) => Number(b.silent) - Number(a.silent));

/** @param {Snapshot} s */
const groupsInDanger = (s) => s.groups.filter((g) => g.state.priority !== "normal");

/**
 * What the tab's title starts with.
 * @param {Snapshot} s
 */
export function headline(s) {
  const names = new Set(silentFirst(s).map((a) => (a.user_name || a.user) + (a.silent ? " (silent)" : "")));
  const group = groupsInDanger(s)[0], message = s.urgent.at(-1);
  if (names.size) return `MAYDAY ${[...names].join(", ")}`;
  if (group) return `${priorities[group.state.priority]} in ${nameOf(s, group.id)}`;
  if (message) return `${priorities[message.priority]} from ${nameOf(s, message.from)}`;
  return s.status.unread ? `${s.status.unread} unread` : "";
}

/** @param {Snapshot} s */
export function alerts(s) {
  const message = s.urgent.at(-1);
  return [
    s.alerts.length > 1 && html("div", { class: "banner" }, html("strong", {}, `${s.alerts.length} alerts are active`)),
    ...silentFirst(s).map((a) => mayday(s, a)),
    ...groupsInDanger(s).map((g) => html("div", { "class": `banner ${g.state.priority}`, "data-key": g.id },
      html("strong", { role: "alert" }, `${priorities[g.state.priority]} in ${nameOf(s, g.id)}`),
      g.state.by && html("span", {}, `declared by ${nameOf(s, g.state.by)}`))),
    message && html("div", { "class": `banner urgent ${message.priority}`, "data-key": message.id },
      html("span", { role: "alert" }, html("strong", {}, `${priorities[message.priority]} from ${nameOf(s, message.from)}: `),
        list(gist(message), s.urgent.length > 1 && `${s.urgent.length - 1} more unread`)),
      button("read", message.id, {}, "Mark read")),
  ];
}

/**
 * @param {Snapshot} s
 * @param {Alert} a
 */
function mayday(s, a) {
  const devices = a.acknowledged?.length ?? 0;
  return html("div", { "class": `banner mayday${a.silent ? " silent" : ""}`, "data-key": `${a.user} ${a.group}` },
    html("strong", { role: "alert" }, `MAYDAY ${a.user_name || a.user}`),
    a.silent && html("span", { class: "silence" }, `SILENT: last heard ${since(s, a.last_heard)}`),
    html("span", {}, list(a.group_name || a.group, `raised ${since(s, a.raised_at)}`, a.position ? place(a.position) : "no position",
      `acknowledged by ${devices} ${devices === 1 ? "device" : "devices"}`)));
}
