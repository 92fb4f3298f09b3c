// The conversations, and a page of the chosen one.

/** @import { Message, Snapshot, View } from "./types.js" */
import { html } from "./dom.js";
import { receipts } from "./receipts.js";
import { badge, button, latest, note, older, tag } from "./widgets.js";
import { ago, bytes, clip, gist, list, nameOf, place, priorities, statusName } from "./words.js";

const longestText = 10_000;

/**
 * @param {Snapshot} s
 * @param {View} view
 */
export function conversations(s, view) {
  const unread = new Map(s.conversations.map((c) => [c.with, c.unread]));
  const ids = new Set([...s.groups.map((g) => g.id), ...[...unread.keys()].sort(), view.with]);
  ids.delete("");
  const shown = s.messages.entries.filter(isUnread).map((m) => m.id);
  return [
    ...["", ...ids].map((id) =>
      button("with", id, { "aria-pressed": String(id === view.with) }, id ? nameOf(s, id) : "All", badge(unread.get(id) ?? 0))),
    shown.length > 0 && button("read", shown.join(" "), { class: "last" }, `Mark ${shown.length}\nas read`),
  ];
}

/** @type {(m: Message) => boolean} */
const isUnread = (m) => m.direction === "in" && !m.read;

/**
 * @param {Snapshot} s
 * @param {View} view
 */
export function messages(s, view) {
  const { entries } = s.messages;
  return [
    older("messages-before", s.messages),
    !entries.length && note("No messages yet."),
    ...entries.map((m) => message(s, m)),
    latest("messages-before", view.messages_before),
  ];
}

/** @type {(m: Message) => HTMLElement} */
export const byline = (m) => html("p", { class: "note" },
  html("bdi", { class: "sender" }, m.from_name || m.from), " to ", html("bdi", {}, m.to_name || m.to), " · ",
  list(ago(m.age), m.late && "came late", isUnread(m) && "unread", m.direction === "in" && !m.protected && "sender not verified"));

/**
 * @param {Snapshot} s
 * @param {Message} m
 */
function message(s, m) {
  const question = s.messages.entries.find((other) => other.id === m.reply_to);
  return html("article", { "class": `message ${m.direction} ${m.priority}${isUnread(m) ? " unread" : ""}`, "data-key": m.id },
    html("div", {},
      byline(m),
      question && html("p", { class: "note quote" }, gist(question)),
      m.priority !== "normal" && tag("danger", priorities[m.priority]),
      m.status && tag(m.status.trouble ? "danger" : "faint", statusName(m.status)),
      m.text && html("p", { class: "text", dir: "auto" }, clip(m.text, longestText)),
      m.text.length > longestText && note(`For the rest, run: mcagent show ${m.id.slice(0, 8)}`),
      !m.text && !m.status && !m.position && !m.file && note(`No text. To see it, run: mcagent show ${m.id.slice(0, 8)}`),
      m.position && note(place(m.position)),
      m.file && button("tab", "files", { class: "wide" }, list(clip(m.file.name, 40), bytes(m.file.size), m.file.state)),
      receipts(s, m)),
    m.direction === "in" && button("reply", m.id, { "data-to": m.group ? m.to : m.from, "data-gist": gist(m) }, "Reply"));
}
