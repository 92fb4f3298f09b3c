// The members of one group, in the daemon's order: those in trouble first.

/** @import { Member, Snapshot } from "./types.js" */
import { html } from "./dom.js";
import { button, note, tag } from "./widgets.js";
import { list, nameOf, since, statusName } from "./words.js";

/** @param {Snapshot} s */
export function crew(s) {
  if (!s.group) return [note("This device is in no group.")];
  return [
    s.groups.length > 1 && html("div", { class: "chips" },
      ...s.groups.map((g) => button("group", g.id, { "aria-pressed": String(g.id === s.group) }, nameOf(s, g.id)))),
    html("ul", {}, ...s.crew.map((m) => member(s, m))),
  ];
}

/**
 * @param {Snapshot} s
 * @param {Member} m
 */
function member(s, m) {
  const heard = !m.self && (m.last_contact ? `heard ${since(s, m.last_contact)}` : "not heard yet");
  const status = m.status && statusName(m.status) + (m.status_at ? `, ${since(s, m.status_at)}` : "");
  return html("li", { "class": `row${m.alert || m.status?.trouble ? " trouble" : ""}`, "data-key": m.id },
    html("b", {}, m.name || m.id),
    m.alert && tag("danger", m.alert.silent ? "MAYDAY, SILENT" : "MAYDAY"),
    contact(m),
    html("p", { class: "note" }, status && html("span", { class: "status" }, status), status && heard && " · ", list(heard)));
}

/** @param {Member} m */
function contact(m) {
  if (m.self) return tag("faint", "this device");
  if (m.missing) return tag("danger", "missing");
  if (m.one_way) return tag("caution", "does not hear us");
  return m.present ? tag("good", "in range") : tag("caution", "not in range");
}
