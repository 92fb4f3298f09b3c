// Draws each snapshot, or says why there is none.

/** @import { Snapshot } from "./types.js" */
import { listen } from "./actions.js";
import { alerts, headline } from "./alerts.js";
import { offerRecipients } from "./compose.js";
import { crew } from "./crew.js";
import { device } from "./device.js";
import { show, visible } from "./dom.js";
import { follow, view } from "./feed.js";
import { files } from "./files.js";
import { links } from "./links.js";
import { lost } from "./lost.js";
import { conversations, messages } from "./messages.js";
import { positions } from "./positions.js";
import { rollCall } from "./rollcall.js";
import { Failure } from "./server.js";
import { tabs } from "./tabs.js";
import { list } from "./words.js";

/** @type {{title: string, at: number} | undefined} */
let drawn;

/** @param {Snapshot} s */
function draw(s) {
  drawn = { title: visible(list(headline(s), s.status.name, "mcagent board")), at: performance.now() };
  document.title = drawn.title;
  document.body.classList.remove("stale");
  show("lost", []);
  show("alerts", alerts(s));
  show("device", device(s));
  show("crew", crew(s));
  show("rollcall", rollCall(s));
  show("positions", positions(s));
  show("links", links(s));
  show("conversations", conversations(s, view));
  show("messages", messages(s, view));
  show("files", files(s, view));
  show("tabs", tabs(s));
  offerRecipients(s);
}

/**
 * A fault in drawing must not pass for a live page, or for a lost server.
 * @param {Snapshot} s
 */
function drawOrFail(s) {
  try {
    draw(s);
  } catch (error) {
    reportError(error);
    throw new Failure("page", String(error));
  }
}

/** @param {Failure} failure */
function lose(failure) {
  document.title = list("NOT LIVE", drawn?.title ?? "mcagent board");
  document.body.classList.add("stale");
  show("lost", lost(failure, drawn && (performance.now() - drawn.at) / 1000));
}

/** A browser drops the lock whenever the tab is hidden, and may refuse it to save the battery. */
function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

document.addEventListener("visibilitychange", keepScreenOn);
addEventListener("hashchange", () => location.reload()); // a new link may be that of a new version
keepScreenOn();
listen();
follow(drawOrFail, lose);
