// This person's tasks, kept in step with the server. An answer shows the next pair at once and
// joins `outbox`, which is sent in order and sent again until the server has it.

import { Refusal, post, send, sleep } from "./common.js";
import * as pair from "./pair.js";
import * as screen from "./screen.js";
import * as seen from "./seen.js";

const SAID = { a: "You chose A.", b: "You chose B.", tie: "You called a tie.", skip: "Skipped." };

let view = null; // the server's last word
let state = "loading";
let tasks = []; // the first is on screen
let last = null; // the id of the task last answered, while the server may be holding it back
let lastTimer;
let undoing = null; // the id of the task that is to come back
let syncedAt = 0;
let sending = false;
let watching = false;
const outbox = [];

const over = () => state === "invalid" || state === "finished";
const unsaved = () => outbox.filter((request) => request.path === "answer");

// The id of the task whose answer can be undone. The server knows, once it has every answer.
function undoable() {
  if (undoing || over()) return null;
  return unsaved().length ? last : view?.undo;
}

const offerUndo = () => screen.offerUndo(Boolean(undoable()), Boolean(undoable() && last));

function show() {
  pair.preload(tasks);
  const rest = state === "working" ? "loading" : state;
  screen.draw(tasks[0] ?? (rest === "waiting" && view.ended ? "ended" : rest), view);
  offerUndo();
}

function accept(reply) {
  view = reply;
  state = reply.state;
  syncedAt = performance.now();
  // With more still to send, this reply is already out of date, and the last one will do.
  if (outbox.length) return;
  const place = (task) => (task.task === undoing ? 0 : task.task === tasks[0]?.task ? 1 : 2);
  tasks = [...reply.tasks].sort((one, other) => place(one) - place(other));
  undoing = null;
  show();
}

function lockOut() {
  [state, tasks, outbox.length] = ["invalid", [], 0];
  show();
}

function lostTouch() {
  if (state === "ended" || state === "paused" || view?.ended) return;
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
  if (!outbox.length && !over()) enqueue("next");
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
      if (path === "undo") screen.note("Undone.", 2);
      if (path === "study/go-on" && !reply.tasks[0]?.practice && !reply.study.end) {
        screen.note("You have passed the practice. Answers count from now on.");
      }
      accept(reply);
    } catch (error) {
      if (error.status === 401) {
        lockOut();
      } else if (error.status === 409) {
        outbox.shift();
        if (last === body.task) last = null;
        screen.tell(error.message);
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
  const idle = () => !tasks.length && !outbox.length && !over();
  while (idle()) {
    try {
      const before = syncedAt;
      // Nothing wakes a wait when the job uses an answer, so an offer to undo is checked often.
      const wait = state !== "waiting" ? 0 : undoable() ? 3 : 20;
      const reply = await post("page/wait", { wait: Math.min(wait, view?.study?.wait_left ?? wait) });
      screen.offline("");
      if (!idle() || syncedAt !== before) continue;
      if (reply.state === "ready" && !document.hidden) {
        sync();
      } else {
        accept(reply);
        if (state !== "waiting" || reply.ended) await sleep(2000);
      }
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) lockOut();
      else lostTouch();
      await sleep(2000);
    }
  }
  watching = false;
}

function holdBack(task, seconds = 0) {
  clearTimeout(lastTimer);
  last = seconds ? task : null;
  if (last) lastTimer = setTimeout(holdBack, seconds * 1000);
  offerUndo();
}

// `pressedAt` is when the key or the finger went down.
export function answer(choice, pressedAt) {
  const task = tasks[0];
  if (!task || undoing || task.practice?.feedback || (task.practice && choice === "skip")) return;
  const objection = pair.objection(task, choice, pressedAt);
  if (objection) return screen.tell(objection, 3);
  const seconds = seen.seconds();
  tasks.shift();
  screen.answered(choice);
  if (!task.practice) screen.note(SAID[choice], view.undo_seconds || 2);
  enqueue("answer", { task: task.task, choice, seconds });
  holdBack(task.task, task.practice ? 0 : view.undo_seconds);
  // The next pair is usually here within a blink, which a message would only flicker through.
  if (tasks.length) show();
  else setTimeout(show, 300);
}

// The pair comes back only when the server agrees, since the job may have used its answer.
export function undo() {
  if (undoing) return;
  undoing = undoable();
  if (!undoing) {
    const why = view?.answers ? "Too late to undo: that answer has been sent." : "Nothing to undo.";
    return screen.tell(why);
  }
  holdBack(null);
  screen.note("Undoing…", 60);
  enqueue("undo", { task: undoing });
}

// From the word on a practice pair, or from the wait for an undo at the end of a round.
export function carryOn(pressedAt) {
  if (tasks[0]?.practice?.feedback) {
    if (seen.allows(pressedAt)) enqueue("study/go-on", { task: tasks[0].task });
  } else if (!tasks.length && last) {
    holdBack(null);
    enqueue("confirm");
  }
}

export const leave = () => enqueue("study/leave");

// Leases are renewed by signs of life, so a tab left open lets go of its pairs.
function onActivity() {
  if (tasks.length && performance.now() - syncedAt > Math.min(view.lease_seconds / 3, 20) * 1000) {
    sync();
  }
}

export function start() {
  for (const kind of ["keyup", "pointermove", "scroll"]) addEventListener(kind, onActivity, true);
  document.addEventListener("visibilitychange", () => document.hidden || sync());
  addEventListener("beforeunload", (event) => unsaved().length && event.preventDefault());
  addEventListener("pagehide", () => {
    if (tasks.length) send("POST", "page/release", {}, { keepalive: true }).catch(() => {});
  });
  show();
  sync();
}
