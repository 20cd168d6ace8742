// An item's image: fetched ahead of time, shown in its card, and enlarged by a click.

import { $, Refusal, element, send, sleep } from "./common.js";

const images = new Map();

// Images are fetched with the link's token, which an <img src> could not send.
function image(digest) {
  if (!images.has(digest)) images.set(digest, fetchImage(digest));
  return images.get(digest);
}

async function fetchImage(digest) {
  for (;;) {
    try {
      const response = await send("GET", `page/media/${digest}`, undefined, { signal: null });
      return URL.createObjectURL(await response.blob());
    } catch (error) {
      if (error instanceof Refusal || !images.has(digest)) return null;
      await sleep(1500);
    }
  }
}

// Fetches these ahead of time, and forgets all others.
export function preload(digests) {
  digests.forEach(image);
  for (const [digest, url] of images) {
    if (!digests.includes(digest)) {
      images.delete(digest);
      url.then((address) => address && URL.revokeObjectURL(address));
    }
  }
}

// The frame's `loaded` resolves when there is an image in it, or word that there cannot be.
export function picture(digest, name) {
  const img = element("img", { alt: name, draggable: false });
  const button = element("button", { className: "enlarge", ariaLabel: `Enlarge ${name}` }, img);
  button.onclick = () => zoom(digest, name);
  const frame = element("div", { className: "picture" }, "Loading the image…");
  frame.loaded = image(digest)
    .then((url) => Object.assign(img, { src: url ?? "" }).decode())
    .then(
      () => frame.replaceChildren(button),
      () => frame.replaceChildren("This image cannot be shown. Please skip the pair."),
    );
  return frame;
}

async function zoom(digest, name) {
  const img = element("img", { src: await image(digest), alt: name, draggable: false });
  $("zoom-title").textContent = name;
  $("zoom-view").replaceChildren(img);
  magnify(false);
  $("zoom").showModal();
}

// To its own size or twice the window's, whichever is larger, about the point (x, y) of the view.
function magnify(on, x = 0.5, y = 0.5) {
  const view = $("zoom-view");
  const img = view.firstChild;
  $("magnify").ariaPressed = String(on);
  view.classList.toggle("magnified", on);
  img.style.width = "";
  if (!on) return;
  const fitted = Math.min(view.clientWidth, (view.clientHeight * img.naturalWidth) / img.naturalHeight);
  img.style.width = `${Math.max(img.naturalWidth, 2 * fitted)}px`;
  view.scrollTo(x * (view.scrollWidth - view.clientWidth), y * (view.scrollHeight - view.clientHeight));
}

const magnified = () => $("zoom-view").classList.contains("magnified");
$("magnify").onclick = () => magnify(!magnified());
$("zoom-view").onclick = ({ detail, clientX, clientY }) => {
  if (detail < 2) magnify(!magnified(), clientX / innerWidth, clientY / innerHeight);
};
