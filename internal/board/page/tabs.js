// Chooses among the panes that do not fit side by side. The style sheet decides which those are.

/** @import { Snapshot } from "./types.js" */
import { badge, button } from "./widgets.js";

/** @param {Snapshot} s */
export function tabs(s) {
  const offers = s.files.entries.filter((m) => m.file?.state === "offered").length;
  return [
    button("tab", "crew", {}, "Crew"),
    button("tab", "map", {}, "Map"),
    button("tab", "messages", {}, "Messages", badge(s.status.unread)),
    button("tab", "files", {}, "Files", badge(offers)),
  ];
}

/** @param {string} tab */
export function openTab(tab) {
  document.body.dataset.tab = tab;
}
