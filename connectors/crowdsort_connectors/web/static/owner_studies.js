// Studies for paid participants: their places, their link, and whom to pay.

import { $, element, number, send } from "./common.js";
import { aside, button, download, fill, get, offerLink, pill } from "./owner_parts.js";

const STATES = { open: "Open", full: "Full", closed: "Closed", expired: "Expired" };

function studyCells(study) {
  const { name, state } = study;
  const route = `studies/${encodeURIComponent(name)}`;
  const closed = state === "closed";
  const actions = [
    ["Copy link", () => offerLink($("study-link-row"), study)],
    ["To approve", () => download(`${route}/approve`, `${name}-approve.txt`)],
    ["Bonuses", () => download(`${route}/bonus`, `${name}-bonus.txt`)],
    ["CSV", () => download(`${route}/csv`, `${name}.csv`)],
    [closed ? "Reopen" : "Close", () => send("PATCH", `api/${route}`, { closed: !closed })],
  ];
  const places = `${number(study.taken)} of ${number(study.places)} places taken`;
  return [
    element("bdi", {}, name),
    aside(`${places} · ${(study.rewards + study.bonuses).toFixed(2)} to pay`),
    pill(state === "open" ? "good" : "", STATES[state]),
    element("div", {}, ...actions.map(([text, action]) => button(text, name, action))),
  ];
}

export async function refresh() {
  const { studies } = await get("studies");
  fill($("studies"), "li", studies.map(studyCells));
}

$("manage-studies").hash = location.hash;
