// Draws the labelling page. What to draw is decided in label.js.

import { $, Refusal, element, number, plural, send, setText, sleep } from "./common.js";

const RESTS = {
  loading: ["Loading", ""],
  waiting: [
    "You’re all caught up",
    "The next round is chosen from the answers so far. It will appear here by itself.",
  ],
  others: [
    "You’re all caught up",
    "The rest of this round needs other people. New pairs will appear here by themselves.",
  ],
  ready: ["New pairs are ready", "They will appear when you come back to this tab."],
  paused: [
    "The job is paused",
    "Your answers are saved. When the job is run again, this page carries on by itself.",
  ],
  ended: [
    "That’s all",
    "The job has ended: see its output where you started it. You can close this tab.",
  ],
  screened: [
    "There are no more pairs for you",
    "Too many of your answers to the check pairs differed from the expected ones. If the " +
      "instructions were unclear, tell the person who sent you this link.",
  ],
  invalid: [
    "This link doesn’t work",
    "It may be incomplete, or it may have been revoked. Ask the person who runs the job for a new one.",
  ],
};
const SPOKEN_CHARS = 300;

const images = new Map();
let drawn = null;
let loading = 0;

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

export function preload(tasks) {
  const wanted = new Set(tasks.flatMap((task) => [task.a.image, task.b.image]).filter(Boolean));
  wanted.forEach(image);
  for (const [digest, url] of images) {
    if (!wanted.has(digest)) {
      images.delete(digest);
      url.then((address) => address && URL.revokeObjectURL(address));
    }
  }
}

// Whether the pair is there to be seen, and so may be answered.
export const visible = () => loading === 0;

function picture(item, side) {
  const img = element("img", { alt: `Image ${side.toUpperCase()}`, draggable: false });
  const frame = element("div", { className: "picture" }, "Loading the image…");
  const task = drawn;
  loading += 1;
  image(item.image)
    .then((url) => Object.assign(img, { src: url ?? "" }).decode())
    .then(
      () => frame.replaceChildren(img),
      () => frame.replaceChildren("This image cannot be shown. Please skip the pair."),
    )
    .then(() => (loading -= drawn === task));
  return frame;
}

function drawItem(item, side) {
  const parts = item.image ? [picture(item, side)] : [];
  if (item.text.trim()) parts.push(element("p", { className: "prose" }, item.text));
  if (!parts.length) parts.push(element("p", { className: "empty" }, "This item is empty."));
  $(`card-${side}`).querySelector(".content").replaceChildren(...parts);
}

// Both sides get the same type, so that neither looks the better for being shorter.
function size({ a, b }) {
  if (a.image || b.image) return "pictures";
  const bulk = Math.max(...[a, b].map(({ text }) => text.length + 40 * text.split("\n").length));
  return bulk <= 70 ? "words" : bulk <= 240 ? "short" : "long";
}

// Long text above the items scrolls in a box of its own, so that they stay in sight.
function drawBrief(node, text) {
  if (node.textContent !== text) node.scrollTop = 0;
  setText(node, text);
  node.tabIndex = node.classList.toggle("lengthy", /\n|.{140}/.test(text)) ? 0 : -1;
}

function drawTask(task) {
  const title = task.by || task.query || "Which is better?";
  drawBrief($("title"), title);
  $("lead").hidden = /^which\b/i.test(title);
  drawBrief($("query"), task.by && task.query !== task.by ? task.query : "");
  drawBrief($("instructions"), task.instructions);
  $("last-chance").hidden = !task.last_chance;
  $("pair").dataset.size = size(task);
  $("pair").dataset.task = task.task;
  loading = 0;
  drawItem(task.a, "a");
  drawItem(task.b, "b");
  scrollTo(0, 0);
  if (!matchMedia("(prefers-reduced-motion)").matches) {
    $("pair").animate([{ opacity: 0.3, translate: "0 4px" }, {}], 140);
  }
}

// On a narrow screen a long A can push B out of sight, and nobody should judge without it.
function pointToB() {
  const top = (node) => node.getBoundingClientRect().top;
  const stacked = top($("card-b")) > top($("card-a"));
  $("below").hidden = $("work").hidden || !stacked || top($("card-b")) + 90 < top($("choices"));
}
addEventListener("scroll", pointToB);
addEventListener("resize", pointToB);
$("below").onclick = () => $("card-b").scrollIntoView();

function describe(task, before) {
  const say = ({ text, image }) =>
    (image ? "An image. " : "") +
    (text.length > SPOKEN_CHARS ? `${text.slice(0, SPOKEN_CHARS)}… (more on the page)` : text);
  const same = before && before.by === task.by && before.query === task.query;
  const brief = same ? "" : `${$("title").textContent} ${$("query").textContent} `;
  const caution = task.last_chance ? `${$("last-chance").textContent} ` : "";
  return `${caution}${brief}A: ${say(task.a)}. B: ${say(task.b)}.`;
}

// `what` is a task, or the name of a state without one.
export function draw(what, view) {
  const task = typeof what === "string" ? null : what;
  const name = what === "waiting" && view?.round.left && !view.alone ? "others" : what;
  if (view) drawProgress(view);
  if (task ? drawn?.task === task.task : drawn === name) return;

  const before = drawn?.task ? drawn : null;
  const focused = document.activeElement;
  drawn = task ?? name;
  document.body.dataset.state = task ? "working" : what;
  $("work").hidden = $("choices").hidden = $("skip").hidden = !task;
  $("rest").hidden = Boolean(task);
  if (task) {
    drawTask(task);
    document.title = "Which is better? · crowdsort";
  } else {
    setText($("rest-title"), RESTS[name][0]);
    setText($("rest-text"), RESTS[name][1]);
    document.title = `${name === "ready" ? "● " : ""}${RESTS[name][0]} · crowdsort`;
  }
  pointToB();
  if (focused.closest("[hidden]")) $(task ? "title" : "rest-title").focus();
  speak(`${$("note").textContent} ${task ? describe(task, before) : RESTS[name].join(". ")}`);
}

function drawProgress({ name, answers, round, alone }) {
  const total = round.done + round.left;
  $("round").hidden = !total;
  Object.assign($("bar"), { max: total || 1, value: round.done });
  setText($("left"), `${number(round.done)} of ${number(total)} this round`);
  setText($("name"), alone ? "" : name);
  setText($("count"), plural(answers, "answer"));
}

export function speak(text) {
  $("spoken").textContent = text.trim();
}

let noteTimer;
export function note(text, seconds = 6) {
  clearTimeout(noteTimer);
  $("note").textContent = text;
  noteTimer = setTimeout(() => setText($("note"), ""), seconds * 1000);
}

export function offerUndo(possible) {
  $("undo").setAttribute("aria-disabled", String(!possible));
}

export function offline(text) {
  $("offline").hidden = !text;
  setText($("offline"), text);
}

export function flash(choice) {
  const button = document.querySelector(`button[data-choice="${choice}"]`);
  button.classList.add("pressed");
  setTimeout(() => button.classList.remove("pressed"), 160);
}
