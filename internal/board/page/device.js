// The line about this device, and its warnings.

/** @import { Snapshot } from "./types.js" */
import { html } from "./dom.js";
import { tag } from "./widgets.js";

const networks = { "none": "off-network", "no-coverage": "no coverage", "online": "online", "registered": "registered" };

/** @param {Snapshot} s */
export function device({ status, problems }) {
  const warnings = [...(status.warnings ?? []).map((w) => w.message), ...problems];
  return [
    html("h1", {}, status.name || status.id),
    status.emergency && tag("danger", "you are in the emergency state"),
    status.sidelink.up ? tag(status.peers ? "good" : "caution", `${status.peers} in range`) : tag("caution", "sidelink down"),
    tag(status.network === "registered" ? "good" : "faint", networks[status.network]),
    status.outbox > 0 && tag("caution", `${status.outbox} waiting to go`),
    ...warnings.map((text) => html("p", { class: "warning" }, text)),
  ];
}
