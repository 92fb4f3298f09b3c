// Offers, transfers and files, newest first.

/** @import { Attachment, Message, Snapshot, View } from "./types.js" */
import { html } from "./dom.js";
import { byline } from "./messages.js";
import "./preview.js";
import { receipts } from "./receipts.js";
import { button, latest, note, older } from "./widgets.js";
import { bytes, clip, duration, list } from "./words.js";

/**
 * @param {Snapshot} s
 * @param {View} view
 */
export function files(s, view) {
  return [
    latest("files-before", view.files_before),
    !s.files.entries.length && note("No files yet."),
    ...s.files.entries.map((m) => m.file && card(s, m, m.file)).reverse(),
    older("files-before", s.files),
  ];
}

/**
 * @param {Snapshot} s
 * @param {Message} m
 * @param {Attachment} file
 */
function card(s, m, file) {
  const complete = file.state === "complete", receiving = file.state === "receiving";
  const acceptable = m.direction === "in" && !complete && !receiving && !file.withdrawn;
  return html("article", { "class": "file", "data-key": m.id },
    html("b", {}, clip(file.name, 200)),
    byline(m),
    m.text && html("p", { class: "text", dir: "auto" }, clip(m.text, 500)),
    note(list(receiving ? `${bytes(file.received)} of ${bytes(file.size)}` : bytes(file.size), file.state, file.problem,
      receiving && (file.left ? `${duration(file.left)} left` : "waiting"))),
    receiving && html("progress", { max: file.size, value: file.received }),
    complete && html("file-preview", { "data-key": m.id }),
    receipts(s, m),
    html("div", { class: "choices" },
      acceptable && button("accept", m.id, { class: "primary" }, "Accept"),
      file.state === "offered" && button("reject", m.id, {}, "Reject"),
      complete && button("download", m.id, {}, "Download")));
}
