// The labelling page. An answer shows the next pair at once and joins `outbox`, which is sent in
// order and sent again until the server has it.

import { $, Refusal, post, preference, send, sleep } from "./common.js";
import * as screen from "./screen.js";

const KEYS = { arrowleft: "a", a: "a", arrowright: "b", b: "b", t: "tie", s: "skip" };
const SAID = { a: "You chose A.", b: "You chose B.", tie: "You called a tie.", skip: "Skipped." };
// A pair that replaces another unasked cannot be answered by a key that was already on its way.
const SURPRISE_MS = 500;

let view = null; // the server's last word
let state = "loading";
let tasks = []; // the first is on screen
let undoable = [];
let shownAt = 0;
let deafUntil = 0;
let syncedAt = 0;
let sending = false;
let watching = false;
const outbox = [];

const unsaved = () => outbox.filter((request) => request.path === "answer");

function show() {
  screen.preload([...tasks, ...undoable]);
  if (tasks[0]?.task !== $("pair").dataset.task || $("work").hidden) shownAt = performance.now();
  screen.draw(tasks[0] ?? (state === "working" ? "loading" : state), view);
  screen.offerUndo(undoable.length > 0);
}

function accept(reply) {
  view = reply;
  state = reply.state;
  syncedAt = performance.now();
  // With more still to send, this reply is already out of date, and the last one will do.
  if (outbox.length) return;
  const current = tasks[0];
  const isCurrent = (task) => task.task === current?.task;
  tasks = [...reply.tasks.filter(isCurrent), ...reply.tasks.filter((task) => !isCurrent(task))];
  if (current && tasks.length && !isCurrent(tasks[0])) deafUntil = syncedAt + SURPRISE_MS;
  show();
}

function lockOut() {
  [state, tasks, undoable, outbox.length] = ["invalid", [], [], 0];
  show();
}

function lostTouch() {
  if (state === "ended" || state === "paused") return;
  const waiting = unsaved().length ? " Keep this tab open: your last answer is not saved yet." : "";
  const cause = view?.alone
    ? "The job has stopped. Run it again, and this page carries on."
    : "The server cannot be reached. Trying again…";
  screen.offline(cause + waiting);
}

function enqueue(path, body = {}) {
  outbox.push({ path, body });
  if (!sending) flush();
}

function sync() {
  if (!outbox.length && state !== "invalid") enqueue("next");
}

async function flush() {
  sending = true;
  for (let failures = 0; outbox.length; ) {
    const { path, body } = outbox[0];
    try {
      const reply = await post(`page/${path}`, { ...body, showing: tasks[0]?.task });
      failures = 0;
      outbox.shift();
      screen.offline("");
      accept(reply);
    } catch (error) {
      if (error.status === 401) {
        lockOut();
      } else if (error.status === 409) {
        outbox.shift();
        undoable = undoable.filter((task) => task.task !== body.task);
        screen.note(error.message);
        screen.speak(error.message);
        sync();
      } else {
        lostTouch();
        await sleep(Math.min(250 * 2 ** failures++, 3000));
      }
    }
  }
  sending = false;
  if (!watching) watch();
}

// Waits for work without taking any, so that a tab in the background holds nothing up.
async function watch() {
  watching = true;
  const idle = () => !tasks.length && !outbox.length && state !== "invalid";
  while (idle()) {
    try {
      const before = syncedAt;
      const reply = await post("page/wait", { wait: state === "waiting" ? 20 : 0 });
      screen.offline("");
      if (!idle() || syncedAt !== before) continue;
      if (reply.state === "ready" && !document.hidden) {
        sync();
      } else {
        accept(reply);
        if (state !== "waiting") await sleep(2000);
      }
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) lockOut();
      else lostTouch();
      await sleep(2000);
    }
  }
  watching = false;
}

function answer(choice) {
  const task = tasks[0];
  if (!task || performance.now() < deafUntil || (choice !== "skip" && !screen.visible())) return;
  const seconds = Math.round(performance.now() - shownAt) / 1000;
  tasks.shift();
  if (view.undo_seconds) {
    const entry = { ...task };
    undoable.push(entry);
    setTimeout(() => {
      undoable = undoable.filter((other) => other !== entry);
      screen.offerUndo(undoable.length > 0);
    }, view.undo_seconds * 1000);
  }
  screen.flash(choice);
  screen.note(SAID[choice], view.undo_seconds || 2);
  enqueue("answer", { task: task.task, choice, seconds });
  // The next pair is usually here within a blink, which a message would only flicker through.
  if (tasks.length) show();
  else setTimeout(show, 300);
}

function undo() {
  const task = undoable.pop();
  if (!task) {
    const why = view?.answers ? "Too late to undo: that answer has been sent." : "Nothing to undo.";
    screen.note(why);
    screen.speak(why);
    return;
  }
  tasks.unshift(task);
  screen.note("Undone.", 2);
  enqueue("undo", { task: task.task });
  show();
}

function carryOn() {
  if (tasks.length || !undoable.length) return;
  undoable = [];
  screen.offerUndo(false);
  enqueue("confirm");
}

function onKey(event) {
  // A browser clicks the focused button again and again while Enter is held.
  if (event.repeat && event.key === "Enter") event.preventDefault();
  if (event.repeat || event.altKey || $("help").open) return;
  // Where a layout has no Latin letters, the key in the same place does the job.
  const latin = event.key.charCodeAt(0) < 128;
  const key = (latin ? event.key : event.code.replace("Key", "")).toLowerCase();
  if (key !== "z" && (event.ctrlKey || event.metaKey)) return;
  if (preference("keys") === "off" || (event.shiftKey && key.startsWith("arrow"))) return;
  if (key === "z") undo();
  else if (key === "enter" && !event.target.closest("button")) carryOn();
  else if (key === "?") $("help").showModal();
  else if (Object.hasOwn(KEYS, key)) answer(KEYS[key]);
  else return;
  event.preventDefault();
}

function onClick(event) {
  const target = event.target.closest("[data-choice]");
  if (!target || event.detail > 1) return;
  if (target.matches(".card") && !isBareClick()) return;
  answer(target.dataset.choice);
}

// A click on an item's text may be the start of a selection, so long text is left alone.
function isBareClick() {
  return $("pair").dataset.size !== "long" && getSelection().isCollapsed;
}

// Leases are renewed by signs of life, so a tab left open lets go of its pairs.
function onActivity() {
  if (tasks.length && performance.now() - syncedAt > Math.min(view.lease_seconds / 3, 20) * 1000) {
    sync();
  }
}

addEventListener("keydown", onKey);
addEventListener("click", onClick);
for (const kind of ["keyup", "pointermove", "scroll"]) addEventListener(kind, onActivity);
document.addEventListener("visibilitychange", () => document.hidden || sync());
addEventListener("beforeunload", (event) => unsaved().length && event.preventDefault());
addEventListener("pagehide", () => {
  if (tasks.length) send("POST", "page/release", {}, { keepalive: true }).catch(() => {});
});

$("undo").onclick = undo;
$("continue").onclick = carryOn;
$("open-help").onclick = () => $("help").showModal();
$("close-help").onclick = () => $("help").close();
$("keys").checked = preference("keys") !== "off";
$("keys").onchange = () => preference("keys", $("keys").checked ? "" : "off");
$("theme").value = preference("theme");
$("theme").onchange = () => {
  document.documentElement.dataset.theme = preference("theme", $("theme").value);
};

show();
sync();
