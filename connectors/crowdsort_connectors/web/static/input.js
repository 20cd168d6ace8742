// Turns keys, clicks and taps into actions. A key that is held down acts once.

import { $, preference } from "./common.js";
import * as layout from "./layout.js";
import * as pair from "./pair.js";
import * as seen from "./seen.js";

const CHOICES = { arrowleft: "a", a: "a", arrowright: "b", b: "b", t: "tie", s: "skip" };
const SCROLLS = { ArrowDown: 0.15, ArrowUp: -0.15, PageDown: 0.85, PageUp: -0.85 };
const CLICK_FOLLOWS_MS = 100;

const down = new Set();
let press = { start: 0, end: 0 }; // of the last key, button or finger

function onKey(event, actions) {
  // Some keyboards and remote desktops repeat a key without saying so.
  const held = event.repeat || down.has(event.code);
  // macOS reports no release for a key that is pressed with Command.
  if (event.code && !event.metaKey) down.add(event.code);
  if (!held) press = { start: event.timeStamp, end: Infinity };
  // A browser clicks the focused button again and again while Enter is held.
  if (held && event.key === "Enter") event.preventDefault();
  if (event.altKey || document.querySelector("dialog[open]")) return;
  if (event.target.closest("input, select, textarea")) return;
  if (Object.hasOwn(SCROLLS, event.key) && !event.ctrlKey && !event.shiftKey) {
    if (layout.scrollItems(SCROLLS[event.key], event.target)) event.preventDefault();
    return;
  }
  // Where a layout has no Latin letters, the key in the same place does the job.
  const latin = event.key.charCodeAt(0) < 128;
  const key = (latin ? event.key : event.code.replace("Key", "")).toLowerCase();
  if (held || preference("keys") === "off") return;
  if (key !== "z" && (event.ctrlKey || event.metaKey)) return;
  // These arrows extend a selection, or move a wide table.
  if (key.startsWith("arrow") && (event.shiftKey || event.target.matches(".table"))) return;
  if (key === "z") actions.undo();
  else if (key === "enter" && !event.target.closest("button")) actions.carryOn(event.timeStamp);
  else if (key === "r") pair.toggleRaw();
  else if (key === "?") $("help").showModal();
  else if (Object.hasOwn(CHOICES, key)) actions.answer(CHOICES[key], event.timeStamp);
  else return;
  event.preventDefault();
}

function onClick(event, actions) {
  if (event.detail > 1) return;
  event.target.closest("[data-close]")?.closest("dialog").close();
  const target = event.target.closest("[data-choice]");
  if (!target || (target.matches(".card") && !isBareClick(event))) return;
  // A screen reader's click follows no press.
  const pressed = event.timeStamp - press.end < CLICK_FOLLOWS_MS;
  actions.answer(target.dataset.choice, pressed ? press.start : event.timeStamp);
}

// Only a short text is chosen by a click on it: elsewhere a click selects, scrolls or zooms.
function isBareClick({ target }) {
  const short = ["words", "short"].includes($("pair").dataset.size);
  return short && getSelection().isCollapsed && !target.closest(".link, button");
}

function onRelease(event) {
  press.end = event.timeStamp;
  if (event.key === "Meta") down.clear();
  else down.delete(event.code);
}

// `actions` has answer(choice, pressedAt), undo() and carryOn(pressedAt).
export function listen(actions) {
  addEventListener("keydown", (event) => onKey(event, actions));
  addEventListener("click", (event) => onClick(event, actions));
  addEventListener("pointerdown", (event) => (press = { start: event.timeStamp, end: Infinity }));
  for (const kind of ["keyup", "pointerup", "pointercancel"]) addEventListener(kind, onRelease);
  addEventListener("blur", () => down.clear());
  // The second half of a double tap on a dialog would land on what lies under it.
  addEventListener("close", seen.lookAgain, true);
  $("undo").onclick = (event) => event.detail > 1 || actions.undo();
  $("continue").onclick = $("go-on").onclick = ({ timeStamp }) => actions.carryOn(timeStamp);
  $("raw").onclick = pair.toggleRaw;
}
