// The latest roll call, and the buttons that start and answer one.

/** @import { RollAnswer, RollCall, Snapshot } from "./types.js" */
import { html } from "./dom.js";
import { button, note, tag } from "./widgets.js";
import { clip, list, nameOf, since } from "./words.js";

/** @param {Snapshot} s */
export function rollCall(s) {
  const group = s.groups.find((g) => g.id === s.group);
  return [
    ...s.roll_call ? answers(s, s.roll_call) : [note("There has been none.")],
    group?.may_transmit && button("rollcall", group.id, { class: "wide" }, `Start a roll call in ${nameOf(s, group.id)}`),
  ];
}

/**
 * @param {Snapshot} s
 * @param {RollCall} call
 */
function answers(s, call) {
  const answered = call.members.filter((m) => m.state === "answered").length;
  return [
    html("p", { class: `tally ${answered === call.members.length ? "good" : "caution"}` }, `${answered} of ${call.members.length} answered`),
    note(list(call.group_name, `by ${nameOf(s, call.by)}`, since(s, call.started_at))),
    call.members.some((m) => m.id === s.status.id && m.state !== "answered") &&
      button("answer", call.id, { class: "wide primary" }, "Answer: I am here"),
    html("ul", {}, ...call.members.map((m) => html("li", { "class": "row", "data-key": m.id },
      html("b", {}, m.name || m.id), state(m), m.at && note(list(clip(m.text ?? "", 200), since(s, m.at)))))),
  ];
}

/** @param {RollAnswer} m */
function state(m) {
  if (m.state === "answered") return tag("good", "answered");
  return tag("caution", m.state === "received" ? "received, no answer" : "unconfirmed");
}
