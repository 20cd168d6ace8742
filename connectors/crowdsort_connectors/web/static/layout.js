// Keeps the question in view while the items scroll, and knows what has been on screen.
//
//   above   the question is above the items, and each item scrolls on its own
//   beside  the same, with a long question in a column of its own
//   page    the window is too small for those: the page scrolls, under a reminder of the question

import { $, setText } from "./common.js";

const ROOM_FOR_TWO = matchMedia("(min-width: 40.01rem) and (min-height: 30rem)");
const ROOM_FOR_THREE = matchMedia("(min-width: 60rem)");
// The most of the window's height that a question above the items may take.
const ABOVE_SHARE = 0.3;
// How much of an item must have been on screen.
const GLIMPSE_PX = 90;
const REMINDER_CHARS = 600;

const card = (side) => $(`card-${side}`);
const pane = (side) => card(side).querySelector(".content");
const panes = () => [$("brief"), pane("a"), pane("b")];
const box = (node) => node.getBoundingClientRect();
const paged = () => document.body.dataset.layout === "page";
const asked = () => ($("query").firstChild ? $("query") : $("title"));

let unseen = [];
let places = null; // where each pane was scrolled to, which hiding it would lose

export function arrange() {
  if ($("work").hidden) return;
  const [tops, y] = [places ?? panes().map((node) => node.scrollTop), scrollY];
  const { dataset } = document.body;
  dataset.layout = ROOM_FOR_TWO.matches ? "above" : "page";
  if (!paged() && $("brief").offsetHeight > ABOVE_SHARE * innerHeight) {
    dataset.layout = ROOM_FOR_THREE.matches ? "beside" : "page";
  }
  panes().forEach((node, index) => (node.scrollTop = tops[index]));
  if (scrollY !== y) scrollTo(0, y);
  places = null;
  // In a chat, it is the last turn that the items answer.
  const said = asked().querySelectorAll(".turn:last-child > :not(.role)");
  const reminder = [...(said.length ? said : [asked()])].map((node) => node.innerText).join(" ");
  setText($("reminder-text"), reminder.slice(0, REMINDER_CHARS));
  for (const table of $("work").querySelectorAll(".table")) {
    if (table.scrollWidth > table.clientWidth) table.tabIndex = 0;
    else table.removeAttribute("tabindex");
  }
  update();
}

// For a new task. Whatever is new starts at its top, and the rest stays where it was.
export function begin(unchanged, sameBrief) {
  unseen = [];
  arrange();
  const fresh = ["a", "b"].filter((side) => !unchanged.includes(side));
  for (const side of fresh) pane(side).scrollTop = 0;
  if (!sameBrief) $("brief").scrollTop = 0;
  scrollTo(0, 0);
  if (sameBrief && fresh.length && !fresh.every(inSight)) reveal(fresh[0]);
  unseen = fresh;
  update();
}

export function leave() {
  if (!$("work").hidden) places = panes().map((node) => node.scrollTop);
  $("reminder").hidden = $("below").hidden = true;
  delete document.body.dataset.layout;
}

function inSight(side) {
  const { top, bottom, height } = box(card(side));
  const floor = Math.min(box($("footer")).top, innerHeight);
  return !paged() || Math.min(bottom, floor) - Math.max(top, 0) >= Math.min(GLIMPSE_PX, height - 1);
}

// To just under the reminder, whose height is known only once it shows.
function reveal(side) {
  $("reminder").hidden = false;
  scrollBy(0, box(card(side)).top - $("reminder").offsetHeight - 8);
  update();
}

// Scrolls to an item that has not been on screen yet, and returns its side.
export function revealUnseen() {
  update();
  const [side] = unseen;
  if (side) reveal(side);
  return side;
}

// Moves both items by a share of their height. False where the browser's own scrolling is meant.
export function scrollItems(share, focused) {
  if (paged() || $("work").hidden || focused.closest(".pane[tabindex]")) return false;
  for (const side of ["a", "b"]) pane(side).scrollBy(0, share * pane(side).clientHeight);
  return true;
}

function update() {
  if ($("work").hidden) return;
  unseen = unseen.filter((side) => !inSight(side));
  $("reminder").hidden = !paged() || !scrollY || box(asked()).bottom > 60;
  const next = ["a", "b"].find((side) => !inSight(side) && box(card(side)).top > 0);
  $("below").hidden = !next;
  $("below").onclick = () => reveal(next);
  setText($("below-text"), next === "a" ? "The items are below" : "B is below");
  for (const node of panes()) {
    const scrolls = getComputedStyle(node).overflowY === "auto";
    const hidden = scrolls ? node.scrollHeight - node.clientHeight : 0;
    if (hidden > 1) node.tabIndex = 0;
    else node.removeAttribute("tabindex");
    node.parentElement.classList.toggle("more", hidden - node.scrollTop > 24);
  }
}

addEventListener("scroll", update, true);
addEventListener("resize", arrange);
$("reminder-open").onclick = () => {
  const copy = $("brief").cloneNode(true);
  for (const node of [copy, ...copy.querySelectorAll("[id]")]) node.removeAttribute("id");
  $("whole-brief-text").replaceChildren(copy);
  $("whole-brief").showModal();
  $("whole-brief-text").scrollTop = 0;
};
