// Keeps the latest snapshot coming, whatever fails.

/** @import { Failure } from "./server.js" */
/** @import { Snapshot, View } from "./types.js" */
import { asFailure, call } from "./server.js";

const giveUpAfter = 10_000; // longer than the server waits for a change and for the daemon
const retryAfter = 1000;

/** @type {View} */
export const view = { group: sessionStorage.getItem("group") ?? "", with: "", messages_before: 0, files_before: 0 };

let request = new AbortController();

/** @param {Partial<View>} change */
export function look(change) {
  Object.assign(view, change);
  sessionStorage.setItem("group", view.group);
  request.abort("changed");
}

/**
 * @param {(snapshot: Snapshot) => void} draw
 * @param {(failure: Failure) => void} lose
 */
export async function follow(draw, lose) {
  let seen = "";
  for (;;) {
    const current = request = new AbortController();
    const deadline = setTimeout(() => current.abort(), giveUpAfter);
    const query = new URLSearchParams(Object.entries(view).map(([name, value]) => [name, String(value)]));
    if (seen) query.set("seen", seen);
    seen = "";
    try {
      /** @type {Snapshot} */
      const snapshot = await (await call(`snapshot?${query}`, { signal: current.signal })).json();
      draw(snapshot);
      seen = String(snapshot.status.seq);
    } catch (error) {
      if (current.signal.reason === "changed") continue;
      lose(asFailure(error));
      await new Promise((resolve) => setTimeout(resolve, retryAfter));
    } finally {
      clearTimeout(deadline);
    }
  }
}
