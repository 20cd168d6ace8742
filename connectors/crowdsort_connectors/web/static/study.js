// What the labelling page shows to a study's participant: practice, their quota, and the end.

import { $, number, post, setText } from "./common.js";
import * as farewell from "./farewell.js";
import * as format from "./format.js";

let tookPart = false; // in this visit to the page
let leavesAt = 0;
let about = null;

// The bar's value, its most, and its words.
export function progress({ study, answers }, task) {
  if (!task?.practice) return [answers, study.pairs, `${number(answers)} of ${number(study.pairs)} pairs`];
  const { done, of, again, feedback } = task.practice;
  return [done + Boolean(feedback), of, `${again ? "Second try" : "Practice"}: ${done + 1} of ${of}`];
}

// Call with each view, before it is drawn.
export function follow({ study }) {
  tookPart ||= !study.end;
  leavesAt = performance.now() + 1000 * study.wait_left;
  $("come-back").hidden = true;
  $("study-help").hidden = Boolean(study.end);
  if (!study.end) about ??= post("page/study/about").then(drawAbout, () => (about = null));
  countDown();
}

function drawAbout({ instructions }) {
  $("study-instructions").replaceChildren(format.render(instructions.text, instructions.elements));
  $("own-link").value = location.href;
}

function countDown() {
  const left = Math.max(Math.ceil((leavesAt - performance.now()) / 1000), 0);
  const clock = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  setText($("countdown"), `If none comes within ${clock}, you finish with the full reward.`);
}
setInterval(() => $("countdown").hidden || countDown(), 500);

// Returns the title and the text of the end.
export function drawEnd({ end }) {
  $("help").close();
  $("ticket").replaceChildren(farewell.ticket(end, tookPart));
  return farewell.words(end);
}

// Shows how a practice pair went, if the task says. Returns that in words.
export function drawFeedback(task) {
  const feedback = task?.practice?.feedback;
  $("feedback").hidden = !feedback;
  $("skip").hidden = $("undo").hidden = Boolean(task?.practice);
  for (const side of ["a", "b"]) $(`card-${side}`).classList.toggle("better", feedback?.better === side);
  if (!feedback) return "";
  $("choices").hidden = true;
  $("feedback").classList.toggle("right", feedback.right);
  const verdict = `${feedback.right ? "Right" : "Not this time"}: ${feedback.better.toUpperCase()} is better.`;
  setText($("verdict"), verdict);
  setText($("why"), feedback.why);
  return `${verdict} ${feedback.why}`;
}

export function listen(leave) {
  $("own-link").onfocus = () => $("own-link").select();
  $("leave").onclick = () => {
    if (confirm("Leave the study for good? You will not get its completion code.")) leave();
  };
}
