// Says that the page is not live, why, and what to do.

/** @import { Failure } from "./server.js" */
import { html } from "./dom.js";
import { duration } from "./words.js";

/**
 * @param {Failure} failure
 * @param {number | undefined} age of what is shown, in seconds
 */
export function lost(failure, age) {
  const [title, remedy] =
    failure.code === "bad-token" ? ["This link is not valid", "Open the whole link that 'mcagent board' printed at its latest start."] :
    failure.code === "no-board" ? ["Lost the board's server", "Check that 'mcagent board' is running. This page keeps trying."] :
    failure.code === "page" ? ["The page could not be drawn", `Reload it. Cause: ${failure.message}.`] :
    ["Lost the daemon", `This page keeps trying. Cause: ${failure.message.replaceAll(/\.?\n/g, ". ")}.`];
  return [
    html("strong", {}, `NOT LIVE: ${title}`),
    html("p", {}, age !== undefined && `What you see is ${duration(age)} old, and new alerts will not show. `, remedy),
  ];
}
