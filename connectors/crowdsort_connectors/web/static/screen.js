// Draws the page around the pair: progress, the states without a pair, and messages.

import { $, number, plural, setText } from "./common.js";
import * as pair from "./pair.js";
import * as seen from "./seen.js";
import * as study from "./study.js";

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
  paid: ["More pairs are on their way", "Please stay on this page. Waiting counts as paid time."],
  ready: ["New pairs are ready", "They will appear when you come back to this tab."],
  paused: [
    "The job is paused",
    "Your answers are saved. When the job is run again, this page carries on by itself.",
  ],
  ended: ["The job has ended", "Thank you. Your answers are saved, and you can close this tab."],
  yours: ["The job has ended", "See its output where you started it. You can close this tab."],
  screened: [
    "There are no more pairs for you",
    "Your answers did not pass this job’s checks. If the instructions were unclear, tell the " +
      "person who sent you this link.",
  ],
  invalid: [
    "This link doesn’t work",
    "It may be incomplete, or it may have been revoked. Ask the person who runs the job for a new one.",
  ],
};
const SPOKEN_CHARS = 300;

let wanted = null; // its `name` is the id of a task, or one in RESTS

// `what` is a task, or the name of a state without one.
export async function draw(what, view) {
  const task = typeof what === "string" ? null : what;
  const name = task ? `${task.task} ${Boolean(task.practice?.feedback)}` : restName(what, view);
  if (view?.study) study.follow(view);
  if (view) drawProgress(view, what);
  if (wanted?.name === name) return;
  const mine = (wanted = { name });
  const elements = task && (await pair.prepare(task));
  if (wanted !== mine) return;

  const focused = document.activeElement;
  const resumed = $("work").hidden;
  if (!task) pair.leave();
  document.body.dataset.state = task ? "working" : what === "finished" ? name : what;
  $("work").hidden = $("choices").hidden = $("tools").hidden = !task;
  $("rest").hidden = Boolean(task);
  $("countdown").hidden = name !== "paid";
  const feedback = study.drawFeedback(task);
  const said = task ? describe(pair.draw(task, elements), resumed) : drawRest(name, view);
  if (task) document.title = "Which is better? · crowdsort";
  const next = feedback ? "go-on" : task ? "title" : "rest-title";
  if (focused.closest("[hidden]")) $(next).focus({ preventScroll: true });
  speak(feedback || `${$("note").textContent} ${said}`);
}

function restName(state, view) {
  if (state === "finished") return view.study.end.rewarded ? "rewarded" : "left";
  if (state === "waiting" && view.study) return "paid";
  if (state === "waiting" && view.round.left && !view.alone) return "others";
  return state === "ended" && view.alone ? "yours" : state;
}

function drawRest(name, view) {
  const [title, text] = RESTS[name] ?? study.drawEnd(view.study);
  if (RESTS[name]) $("ticket").replaceChildren();
  setText($("rest-title"), title);
  setText($("rest-text"), text);
  document.title = `${name === "ready" ? "● " : ""}${title} · crowdsort`;
  return `${title}. ${text}`;
}

function describe(unchanged, resumed) {
  const words = (node) => {
    const text = node.innerText.trim();
    return text.length > SPOKEN_CHARS ? `${text.slice(0, SPOKEN_CHARS)}… (more on the page)` : text;
  };
  const item = (side) => {
    if (unchanged.includes(side)) return "unchanged";
    const card = $(`card-${side}`);
    const text = card.querySelector(".content > :is(.prose, .formatted, .empty)");
    return (card.querySelector(".picture") ? "An image. " : "") + (text ? words(text) : "");
  };
  const caution = $("last-chance").hidden ? "" : $("last-chance").textContent;
  const brief = resumed || !$("new-brief").hidden ? `${words($("title"))} ${words($("query"))}` : "";
  return `${caution} ${brief} A: ${item("a")}. B: ${item("b")}.`;
}

function roundProgress({ done, left }) {
  return [done, done + left, `${number(done)} of ${number(done + left)} this round`];
}

function drawProgress(view, state) {
  const { answered, open } = view.progress;
  const [value, total, words] = view.study ? study.progress(view, state) : roundProgress(view.round);
  $("round").hidden = !total || state === "ended" || state === "finished";
  Object.assign($("bar"), { max: total || 1, value });
  setText($("left"), words);
  setText($("name"), view.alone || view.study ? "" : view.name);
  setText($("count"), view.study ? "" : plural(answered, "answer"));
  const tally = [
    answered && `You have given ${plural(answered, "answer")}.`,
    open && !view.study && ["waiting", "paused"].includes(state) && `${plural(open, "question")} still open.`,
  ];
  setText($("tally"), state === "invalid" ? "" : tally.filter(Boolean).join(" "));
}

function speak(text) {
  $("spoken").textContent = text.trim();
}

let noteTimer;
export function note(text, seconds = 6) {
  clearTimeout(noteTimer);
  $("note").textContent = text;
  noteTimer = setTimeout(() => setText($("note"), ""), seconds * 1000);
}

// A note that no new pair follows, and which must therefore be spoken by itself.
export function tell(text, seconds) {
  note(text, seconds);
  speak(text);
}

// `delays` is whether the job is being kept waiting for the chance to undo.
export function offerUndo(possible, delays) {
  $("undo").setAttribute("aria-disabled", String(!possible));
  $("continue").classList.toggle("offered", delays);
}

export function offline(text) {
  $("offline").hidden = !text;
  setText($("offline"), text);
}

// The task may come back before anything else is drawn, and is then drawn afresh.
export function answered(choice) {
  wanted = null;
  seen.reset();
  const button = document.querySelector(`button[data-choice="${choice}"]`);
  button.classList.add("pressed");
  setTimeout(() => button.classList.remove("pressed"), 160);
}
