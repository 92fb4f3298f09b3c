// What each button does.

import { address, beginReply, endReply } from "./compose.js";
import { element, html } from "./dom.js";
import { look } from "./feed.js";
import { ask, complain, dismiss } from "./notice.js";
import { call, post } from "./server.js";
import { openTab } from "./tabs.js";

/**
 * @typedef {"tab" | "group" | "with" | "messages-before" | "files-before" | "reply" | "end-reply" | "read" |
 *   "accept" | "reject" | "download" | "rollcall" | "start-rollcall" | "answer" | "dismiss"} Action
 */

/** @type {Record<Action, (subject: string, button: HTMLButtonElement) => void | Promise<void>>} */
const actions = {
  "tab": openTab,
  "group": (group) => look({ group }),
  "with": (id) => {
    if (id) address(id);
    look({ with: id, messages_before: 0 });
    element("thread", HTMLElement).scrollTop = 0;
  },
  "messages-before": (order) => {
    look({ messages_before: Number(order) });
    element("thread", HTMLElement).scrollTop = 0;
  },
  "files-before": (order) => {
    look({ files_before: Number(order) });
    element("files-pane", HTMLElement).scrollTop = 0;
  },
  "reply": (id, { dataset }) => beginReply(id, dataset.to ?? "", dataset.gist ?? ""),
  "end-reply": endReply,
  "read": async (ids) => {
    for (const id of ids.split(" ")) await post(`messages/${id}/read`);
  },
  "accept": (id) => post(`files/${id}/accept`),
  "reject": (id) => post(`files/${id}/reject`),
  "download": async (id) => {
    /** @type {{url: string}} */
    const { url } = await (await call(`files/${id}/link`)).json();
    html("a", { href: url, download: "" }).click();
  },
  "rollcall": (group, button) => ask(`${button.textContent}?`, "start-rollcall", group),
  "start-rollcall": (group) => post("rollcalls", { group }),
  "answer": (id) => post(`rollcalls/${id}/answer`),
  "dismiss": dismiss,
};

/** The buttons whose work is under way. A glove often presses twice. */
const busy = new WeakSet();

export function listen() {
  document.addEventListener("click", async ({ target }) => {
    const button = target instanceof Element && target.closest("button[data-action]");
    if (!(button instanceof HTMLButtonElement) || busy.has(button)) return;
    busy.add(button);
    dismiss();
    try {
      await actions[/** @type {Action} */ (button.dataset.action)](button.dataset.subject ?? "", button);
    } catch (error) {
      complain(error);
    } finally {
      busy.delete(button);
    }
  });
}
