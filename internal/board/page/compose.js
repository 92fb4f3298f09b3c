// The box to send from. What was typed stays until the daemon has stored it.

/** @import { Snapshot } from "./types.js" */
import { element, html, show } from "./dom.js";
import { look } from "./feed.js";
import { complain, dismiss } from "./notice.js";
import { post } from "./server.js";
import { button } from "./widgets.js";
import { nameOf } from "./words.js";

const to = element("to", HTMLSelectElement);
const priority = element("priority", HTMLSelectElement);
const text = element("text", HTMLInputElement);
const send = element("send", HTMLButtonElement);

/** Once set, only the user changes it: if it is no longer offered, the box has no recipient. */
let recipient = "";
let question = "";

/** @param {Snapshot} s */
export function offerRecipients(s) {
  const groups = new Map(s.groups.map((g) => [g.id, g.may_transmit]));
  const others = new Set([...Object.keys(s.names), ...s.conversations.map((c) => c.with)]);
  const ids = [...groups.keys(), ...[...others].filter((id) => !groups.has(id) && id !== s.status.id).sort()];
  show("to", ids.map((id) => html("option", { "value": id, "data-key": id, "disabled": groups.get(id) === false }, `To ${nameOf(s, id)}`)));
  recipient ||= s.group;
  if (to.value !== recipient) to.value = recipient;
}

/** @param {string} id */
export function address(id) {
  to.value = recipient = id;
  endReply();
}

/**
 * @param {string} id
 * @param {string} sendTo
 * @param {string} gist
 */
export function beginReply(id, sendTo, gist) {
  address(sendTo);
  question = id;
  show("reply", [html("p", { class: "note quote" }, `Reply to: ${gist}`), button("end-reply", "", {}, "Cancel")]);
  text.focus();
}

export function endReply() {
  question = "";
  show("reply", []);
}

to.addEventListener("change", () => address(to.value));

element("compose", HTMLFormElement).addEventListener("submit", async (event) => {
  event.preventDefault();
  dismiss();
  send.disabled = text.readOnly = true;
  try {
    await post("messages", { to: to.value, text: text.value, priority: priority.value, reply_to: question });
    text.value = "";
    priority.value = "normal";
    endReply();
    look({ messages_before: 0 });
    element("thread", HTMLElement).scrollTop = 0;
  } catch (error) {
    complain(error);
  } finally {
    send.disabled = text.readOnly = false;
  }
});
