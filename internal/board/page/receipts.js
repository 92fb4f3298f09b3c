// What each recipient has reported. No report is "unconfirmed", and never looks like a failure.

/** @import { Message, Snapshot } from "./types.js" */
import { html } from "./dom.js";
import { tag } from "./widgets.js";
import { nameOf } from "./words.js";

/**
 * @param {Snapshot} s
 * @param {Message} m
 */
export function receipts(s, m) {
  if (m.direction !== "out") return null;
  return html("p", { class: "receipts" },
    m.state === "queued" && tag("caution", "queued: not on the air yet"),
    m.state === "expired" && tag("caution", "no longer carried"),
    m.server_refusal && tag("caution", `server: ${m.server_refusal}`),
    ...(m.unconfirmed ?? []).map((id) => tag("faint", `${nameOf(s, id)} unconfirmed`)),
    ...Object.entries(m.receipts ?? {}).map(([id, receipt]) => receipt === "refused"
      ? tag("danger", `${nameOf(s, id)} refused${m.refusals?.[id] ? `: ${m.refusals[id]}` : ""}`)
      : tag("good", `${nameOf(s, id)} ${m.file && receipt === "delivered" ? "offer delivered" : receipt}`)));
}
