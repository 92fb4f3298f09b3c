// The small parts that several panels use.

/** @import { Attributes, Child } from "./dom.js" */
/** @import { Action } from "./actions.js" */
/** @import { History, Tone } from "./types.js" */
import { html } from "./dom.js";

/**
 * Its key is what it does, so a redraw never changes the meaning of a button under a finger.
 * @type {(action: Action, subject: string, attributes: Attributes, ...label: Child[]) => HTMLElement}
 */
export const button = (action, subject, attributes, ...label) => html("button",
  { "type": "button", "data-action": action, "data-subject": subject, "data-key": `${action} ${subject}`, ...attributes }, ...label);

/** @type {(tone: Tone, text: string) => HTMLElement} */
export const tag = (tone, text) => html("span", { class: `tag ${tone}` }, text);

/** @type {(text: string) => HTMLElement} */
export const note = (text) => html("p", { class: "note" }, text);

/** @type {(count: number) => Child} */
export const badge = (count) => count > 0 && html("span", { class: "badge" }, String(count));

/** @type {(action: Action, history: History) => Child} */
export const older = (action, history) =>
  history.older && button(action, String(history.entries[0]?.order), { class: "wide" }, "Show older");

/** @type {(action: Action, before: number) => Child} */
export const latest = (action, before) => before > 0 && button(action, "0", { class: "wide primary" }, "Back to the latest");
