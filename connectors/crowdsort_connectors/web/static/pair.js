// Draws a task: the question, and the two items. What stays from the task before is left alone.

import { $, element, preference, setText } from "./common.js";
import * as format from "./format.js";
import * as images from "./images.js";
import * as layout from "./layout.js";
import * as seen from "./seen.js";

const SIDES = ["a", "b"];
const LENGTHY = /\n|.{140}/;

let shown = null; // the task last drawn, and the elements of its texts by name
const filled = new WeakMap();

const content = (side) => $(`card-${side}`).querySelector(".content");
const texts = (task) => [task.query, task.instructions, task.a.text, task.b.text];

export function preload(tasks) {
  format.preload(tasks.flatMap(texts));
  images.preload(tasks.flatMap((task) => [task.a.image, task.b.image]).filter(Boolean));
}

// What `draw` needs besides the task.
export async function prepare(task) {
  const [query, instructions, a, b] = await format.load(texts(task));
  // Both items are shown as written if only one could be formatted, or if they would look alike.
  const alike = task.a.text !== task.b.text && JSON.stringify(a) === JSON.stringify(b);
  const fair = a !== undefined && b !== undefined && !alike;
  return { query, instructions, a: fair ? a : null, b: fair ? b : null };
}

// Returns the sides whose item is the one that was there before.
export function draw(task, elements) {
  const before = shown?.task.task === task.task || task.practice ? null : shown?.task;
  const stays = (side) => ["text", "image"].every((is) => before?.[side][is] === task[side][is]);
  const unchanged = SIDES.filter(stays);
  const sameBrief = ["by", "query", "instructions"].every((name) => before?.[name] === task[name]);
  shown = { task, elements };
  uncover();
  for (const side of SIDES) {
    $(`same-${side}`).hidden = $(`also-${side}`).hidden = !unchanged.includes(side);
  }
  $("new-brief").hidden = !before || sameBrief;
  $("last-chance").hidden = !task.last_chance;
  $("pair").dataset.task = task.task;
  paint();
  layout.begin(unchanged, sameBrief);
  seen.begin(Promise.all([...$("pair").querySelectorAll(".picture")].map(({ loaded }) => loaded)));
  if (!matchMedia("(prefers-reduced-motion)").matches) {
    for (const side of SIDES.filter((each) => !unchanged.includes(each))) {
      content(side).animate([{ opacity: 0.2 }, {}], 160);
    }
  }
  return unchanged;
}

export function leave() {
  seen.reset();
  layout.leave();
  uncover();
}

// These dialogs show parts of a task, and must not outlast it.
function uncover() {
  for (const id of ["zoom", "whole-brief"]) $(id).close();
}

// Why this press cannot count as an answer to the task, if it cannot.
export function objection(task, choice, pressedAt) {
  if (shown?.task.task !== task.task) return "Not counted: the pair is still loading.";
  if (!seen.allows(pressedAt)) return "Not counted: too soon for this pair.";
  const side = choice !== "skip" && layout.revealUnseen();
  if (!side) return "";
  seen.lookAgain();
  return `Not counted: look at ${side.toUpperCase()} first.`;
}

export function toggleRaw() {
  if ($("raw").hidden) return;
  preference("raw", preference("raw") ? "" : "on");
  paint();
  layout.arrange();
}

// Leaves equal contents alone, so that a selection and a screen reader's place survive.
function fill(node, what, make) {
  const key = JSON.stringify(what);
  if (filled.get(node) !== key) node.replaceChildren(...make());
  filled.set(node, key);
}

function paint() {
  const { task, elements } = shown;
  const raw = Boolean(preference("raw"));
  const used = (name) => (raw ? null : elements[name]);
  const text = (name, written) => (written.trim() ? [format.render(written, used(name))] : []);
  $("raw").hidden = !Object.values(elements).some(Boolean);
  $("raw").ariaPressed = String(raw);
  $("work").classList.toggle("raw", raw && !$("raw").hidden);

  const queryIsTitle = !task.by && !elements.query && !LENGTHY.test(task.query);
  const title = task.by || (queryIsTitle && task.query) || "Which is better?";
  setText($("title"), title);
  $("title").classList.toggle("lengthy", LENGTHY.test(title));
  $("lead").hidden = /^which\b/i.test(title);
  const brief = { query: task.query === title ? "" : task.query, instructions: task.instructions };
  for (const [name, written] of Object.entries(brief)) {
    $(name).classList.toggle("lengthy", LENGTHY.test(written));
    fill($(name), [written, Boolean(used(name))], () => text(name, written));
  }

  $("pair").dataset.size = size(task, elements);
  for (const side of SIDES) {
    const item = task[side];
    fill(content(side), [item, Boolean(used(side))], () => {
      const parts = text(side, item.text);
      if (item.image) parts.unshift(images.picture(item.image, `Image ${side.toUpperCase()}`));
      return parts.length ? parts : [element("p", { className: "empty" }, "This item is empty.")];
    });
  }
}

// Both sides get the same type, so that neither looks the better for being shorter.
function size({ a, b }, elements) {
  const bulk = Math.max(...[a, b].map(({ text }) => text.length + 40 * text.split("\n").length));
  const blocks = [elements.a ?? [], elements.b ?? []].flat().some(([tag, kind]) => tag !== "p" || kind);
  if (blocks || bulk > 240) return "long";
  return a.image || b.image ? "pictures" : bulk <= 70 ? "words" : "short";
}
