// Tells of something that did not work, or asks before doing it, without stopping the page as alert() would.

/** @import { Action } from "./actions.js" */
import { html, show } from "./dom.js";
import { asFailure } from "./server.js";
import { button } from "./widgets.js";

export function dismiss() {
  show("notice", []);
}

/** @param {unknown} error */
export function complain(error) {
  const { code, message } = asFailure(error);
  const doubt = code === "no-board" ? ". It may have acted on the request: check before repeating it" : "";
  show("notice", [html("p", {}, `That did not work: ${message}${doubt}.`), button("dismiss", "", {}, "Close")]);
}

/**
 * @param {string} question
 * @param {Action} action
 * @param {string} subject
 */
export function ask(question, action, subject) {
  show("notice", [html("p", {}, question), button("dismiss", "", {}, "No"), button(action, subject, { class: "primary" }, "Yes")]);
}
