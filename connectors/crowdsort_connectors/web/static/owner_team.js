// The table of labellers, and their links.

import { $, element, number, plural, post, send, setText } from "./common.js";
import { showAnswersOf } from "./owner_answers.js";
import { Pages, attempt, button, download, duration, fill, get } from "./owner_parts.js";
import { moment, money, offerLink, percent, pill } from "./owner_parts.js";
import { askToVoid, restore } from "./owner_void.js";

let team = [];
const pages = new Pages($("team-pages"), "labellers", 25, drawTable);

const isVoided = (person) => person.void_since !== null;
const showLink = (person) => offerLink($("link-row"), person);
const invite = async (name) => showLink(await post("api/labellers", { name }));
// As the server compares names.
const folded = (name) => name.trim().replace(/[A-Z]/g, (letter) => letter.toLowerCase());

// Adding a name that is taken would hand out that person's link, or let them back in.
function warning(person) {
  const { name, state, why } = person;
  const other = "\n\nFor a different person, cancel and use another name.";
  if (state === "active" || state === "finished") {
    return `${name} has been added before. Show that person’s link?${other}`;
  }
  const past = state === "revoked" ? "was revoked." : "was stopped.";
  const offer = state === "revoked" ? "Give them a new link?" : "Reinstate them?";
  const voided = isVoided(person) && "They get no work until you restore their voided answers.";
  return [name, past, why, offer, voided].filter(Boolean).join(" ") + other;
}

async function add(name) {
  const known = (await get("status")).labellers.find((each) => folded(each.name) === folded(name));
  if (known && !confirm(warning(known))) return;
  await (known?.state === "finished" ? showLink(known) : invite(name));
  $("new-name").value = "";
}

function standing(person) {
  const { state, why, idle_seconds } = person;
  if (state === "revoked") return ["warn", "Revoked"];
  if (isVoided(person)) return ["warn", "Voided"];
  if (state === "screened" || person.stopped) return ["warn", "Stopped"];
  if (why) return ["warn", "In doubt"];
  if (state === "finished") return ["", "Finished"];
  if (idle_seconds === null) return ["", "Invited"];
  return idle_seconds < 120 ? ["good", "Working"] : ["", `Away ${duration(idle_seconds)}`];
}

function reasons(person) {
  const since = person.void_since ? `, from ${moment(person.void_since)}` : "";
  const voided = isVoided(person) && `${plural(person.voided, "answer")} voided${since}.`;
  return [person.why, voided].filter(Boolean).map((text) => element("p", { className: "why" }, text));
}

function actions(person) {
  const { id, name, state } = person;
  const revoke = async () => {
    if (!confirm(`Revoke the link of ${name}? Their answers are kept.`)) return;
    await send("DELETE", `api/labellers/${id}`);
    $("link-row").hidden = true;
  };
  const all = [
    ["Copy link", state === "active", () => showLink(person)],
    ["Reinstate", state === "screened" && !isVoided(person), () => invite(name)],
    ["New link", state === "revoked" && !isVoided(person), () => invite(name)],
    ["Restore", isVoided(person), () => restore(name)],
    ["Answers", person.answers, () => showAnswersOf(id)],
    ["Void", person.answers > person.voided, () => askToVoid(name)],
    ["Revoke", state !== "revoked", revoke],
  ];
  return all.filter(([, offered]) => offered).map(([text, , action]) => button(text, name, action));
}

function personCells(person) {
  const { gold_right, gold_wrong, median_seconds } = person;
  const figures = {
    Answers: number(person.answers),
    Skips: number(person.skips),
    "Median time": median_seconds === null ? "–" : `${median_seconds.toFixed(1)} s`,
    Agreement: percent(person.agreement),
    Gold: gold_right + gold_wrong ? `${gold_right} of ${gold_right + gold_wrong}` : "–",
    Owed: money(person.spend),
  };
  // A narrow screen has no row of headings, and shows each figure's own.
  const cells = Object.entries(figures).map(([label, text]) =>
    element("td", { className: "n" }, element("span", { className: "label" }, label), text),
  );
  return [
    element("th", { scope: "row" }, element("bdi", {}, person.name)),
    element("td", { className: "standing" }, pill(...standing(person)), ...reasons(person)),
    ...cells,
    element("td", { className: "actions", key: `${person.id} ${person.link}` }, ...actions(person)),
  ];
}

function drawTable() {
  const only = $("only-concerns").checked;
  const listed = team.filter((person) => !only || person.why || isVoided(person));
  pages.show(listed.length);
  fill($("team"), "tr", listed.slice(pages.offset, pages.offset + pages.limit).map(personCells));
}

export function draw({ labellers }) {
  team = labellers;
  drawTable();
  $("nobody").hidden = team.length > 0;
  $("team-table").hidden = !team.length;
  const stopped = team.filter((each) => each.stopped && each.answers && !isVoided(each));
  const who = stopped.length === 1 ? `${stopped[0].name} was` : `${stopped.length} labellers were`;
  setText($("stopped"), `${who} stopped for careless work. Their answers count until you void them.`);
  $("stopped").hidden = !stopped.length;
}

$("only-concerns").onchange = drawTable;
$("owed").onclick = () => attempt(() => download("owed.csv", "owed.csv"));
$("invite").onsubmit = (event) => {
  event.preventDefault();
  attempt(() => add($("new-name").value));
};
