// Whether the pair has been on screen for long enough that a press can be meant for it.

import { $ } from "./common.js";

// Longer than the gap in a doubled key or a double tap, and shorter than anyone needs for a pair.
const LOOK_MS = 400;
// A press that is refused must be followed by this much quiet, so that a burst never gets through.
const QUIET_MS = 250;

let shownAt = Infinity;
let openAt = Infinity;
let turn = 0;
let timer;

function openFrom(time) {
  openAt = time;
  clearTimeout(timer);
  $("pair").removeAttribute("data-ready");
  if (time === Infinity) return;
  const ready = () => $("pair").setAttribute("data-ready", "");
  timer = setTimeout(ready, time - performance.now() + 1);
}

export function reset() {
  turn += 1;
  openFrom((shownAt = Infinity));
}

// The time starts at the first frame after `loaded`. A hidden tab has no frames.
export async function begin(loaded) {
  reset();
  const mine = turn;
  await loaded;
  await new Promise(requestAnimationFrame);
  if (mine !== turn) return;
  shownAt = performance.now();
  openFrom(shownAt + LOOK_MS);
}

// For when the pair was covered or out of sight until now.
export function lookAgain() {
  openFrom(Math.max(openAt, performance.now() + LOOK_MS));
}

export function allows(pressedAt) {
  if (pressedAt >= openAt) return true;
  openFrom(Math.max(openAt, performance.now() + QUIET_MS));
  return false;
}

export const seconds = () => Math.round(performance.now() - shownAt) / 1000;
