// <file-preview data-key=ID> shows a file as pixels on a canvas or as text, and never as a document.

import { html } from "./dom.js";
import { asFailure, call } from "./server.js";
import { note } from "./widgets.js";

const longestSide = 1024; // pixels that are kept of an image
const retryAfter = 3000;

// One at a time, so that previews neither hold many large images nor take the connections that alerts need.
let queue = Promise.resolve();

class FilePreview extends HTMLElement {
  connectedCallback() {
    queue = queue.then(() => this.load());
  }

  async load() {
    if (!this.isConnected) return;
    try {
      const response = await call(`files/${this.dataset.key}/preview`);
      const content = await response.blob();
      this.replaceChildren(
        content.type.startsWith("image/") ? await picture(content) :
        content.size ? html("pre", {}, await content.text()) : note("No preview for this kind of file."));
    } catch (error) {
      const failure = asFailure(error);
      this.replaceChildren(note(`No preview: ${failure.message}`));
      if (["no-board", "no-daemon", "unavailable"].includes(failure.code)) setTimeout(() => this.connectedCallback(), retryAfter);
    }
  }
}

/** @param {Blob} content */
async function picture(content) {
  const image = await createImageBitmap(content).catch(() => null);
  if (!image) return note("No preview: the image is damaged.");
  const canvas = document.createElement("canvas");
  const scale = Math.min(1, longestSide / Math.max(image.width, image.height));
  canvas.width = Math.ceil(image.width * scale);
  canvas.height = Math.ceil(image.height * scale);
  canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
  image.close();
  canvas.addEventListener("click", () => canvas.classList.toggle("enlarged"));
  return canvas;
}

customElements.define("file-preview", FilePreview);
