// Shows a text as the server formats it. The server sends elements and never HTML, and only the
// tags below are made, with no attribute but a class: nothing here can load, link or run.

import { element, send } from "./common.js";

const TAGS = new Set(
  "blockquote code div em hr li ol p pre span strong table tbody td th thead tr ul".split(" "),
);
// One line without these has nothing to format.
const MARKS = /[\n\r*`[]/;
// After this long a pair is shown as it was written, rather than kept waiting.
const PATIENCE_MS = 2500;

const known = new Map(); // text -> { elements, done }; `elements` is undefined until they come

function entry(text) {
  if (!MARKS.test(text)) return { elements: null };
  if (!known.has(text)) {
    const fresh = {};
    fresh.done = send("POST", "page/format", { text }, { signal: AbortSignal.timeout(PATIENCE_MS) })
      .then((response) => response.json())
      .then(({ elements }) => (fresh.elements = elements))
      .catch(() => known.delete(text));
    known.set(text, fresh);
  }
  return known.get(text);
}

// For each text its elements, or null if it has none, or undefined if the server did not say.
export async function load(texts) {
  const entries = texts.map(entry);
  await Promise.all(entries.map(({ done }) => done));
  return entries.map(({ elements }) => elements);
}

// Fetches these ahead of time, and forgets all others.
export function preload(texts) {
  texts.forEach(entry);
  for (const text of known.keys()) if (!texts.includes(text)) known.delete(text);
}

function build(part) {
  if (typeof part === "string") return part;
  const [tag, className, ...children] = part;
  const node = element(TAGS.has(tag) ? tag : "span", { className }, ...children.map(build));
  if (tag === "ul" || tag === "ol" || tag === "blockquote") node.dir = "auto";
  return node;
}

// Without elements, the text exactly as it was written.
export function render(text, elements) {
  if (!elements) return element("p", { className: "prose" }, text);
  return element("div", { className: "formatted" }, ...elements.map(build));
}
