// The owner's page for a paid crowd: each study's link, codes, places and exports.

import { $, element, number, send, setText, sleep } from "./common.js";
import { fill, get } from "./owner_parts.js";
import * as form from "./studies-form.js";

const OUTCOMES = {
  working: "at work",
  completed: "completed",
  no_work: "finished early",
  stopped: "stopped",
  failed_practice: "failed practice",
  withdrew: "withdrew",
  timed_out: "timed out",
};
const money = (amount) => amount.toFixed(2);

const cards = new Map(); // by name: the parts of the study's card, and the `study` as last drawn

function localTime(time) {
  if (!time) return "";
  const date = new Date(time);
  return new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 16);
}

function newCard(name) {
  const node = $("study").content.firstElementChild.cloneNode(true);
  const card = Object.fromEntries([...node.querySelectorAll("[data-is]")].map((part) => [part.dataset.is, part]));
  const attempt = (action) => async (event) => {
    event.preventDefault();
    try {
      setText(card.said, (await action()) ?? "");
    } catch (error) {
      setText(card.said, `That did not work: ${error.message.replace("Value error, ", "")}`);
    }
  };
  const change = async (body) => draw(await (await send("PATCH", `api/studies/${name}`, body)).json());
  card.toggle.onclick = attempt(() => change({ closed: card.study.state !== "closed" }));
  card.finish.onclick = attempt(() => {
    const question = "Close the link, and have everyone at work finish now with the full reward?";
    return confirm(question) ? change({ finish_now: true }) : "";
  });
  card.change.onsubmit = attempt(async () => {
    const { places, expires } = card.change.elements;
    const moved = expires.value !== expires.defaultValue;
    await change({ places: places.value, ...(moved && { expires: form.moment(expires.value) }) });
    card.change.reset();
    return "Saved.";
  });
  card.copy.onclick = attempt(() => copy(card.study.link, "The join link"));
  card.details.ontoggle = attempt(async () => {
    if (card.details.open) draw(await get(`studies/${name}`));
  });
  for (const button of node.querySelectorAll("[data-export]")) {
    button.onclick = attempt(() => download(card.study, button.dataset.export));
  }
  node.ariaLabel = `Study ${name}`;
  $("studies").prepend(node);
  return cards.set(name, card).get(name);
}

// Browsers allow the clipboard only on HTTPS and loopback.
async function copy(link, what) {
  const copied = await navigator.clipboard?.writeText(link).then(() => true, () => false);
  return copied ? `${what} is copied.` : `${what} is ${link}`;
}

async function download({ name, state, outcomes }, what) {
  const blob = await (await send("GET", `api/studies/${name}/${what}`)).blob();
  if (!blob.size) return what === "bonus" ? "No bonus is due." : "There is nobody to approve yet.";
  const href = URL.createObjectURL(blob);
  element("a", { href, download: what === "csv" ? `${name}.csv` : `${name}-${what}.txt` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  const running = state === "open" || state === "full" || outcomes.working;
  return running ? "The study is still running, so this may grow. Bonuses are totals: pay them once." : "";
}

function draw(study) {
  const card = cards.get(study.name) ?? newCard(study.name);
  const { outcomes, reward_an_hour: rate } = study;
  const low = rate !== null && rate < study.hourly_rate;
  const counts = Object.entries(OUTCOMES).filter(([outcome]) => outcomes[outcome]);
  const texts = {
    ...study.codes,
    name: study.name,
    state: study.state[0].toUpperCase() + study.state.slice(1),
    toggle: study.state === "closed" ? "Open the link again" : "Close the link",
    taken: `${number(study.taken)} of ${number(study.places)}`,
    outcomes: counts.map(([outcome, words]) => `${number(outcomes[outcome])} ${words}`).join(", "),
    rewards: money(study.rewards),
    bonuses: `and ${money(study.bonuses)} in bonuses`,
    median: rate === null ? "–" : `${study.median_minutes.toFixed(1)} min`,
    rate: rate === null ? "" : `${money(rate)} an hour${low ? `, under your ${money(study.hourly_rate)}` : ""}`,
  };
  for (const [part, text] of Object.entries(texts)) setText(card[part], text);
  card.study = study;
  card.state.classList.toggle("good", study.state === "open");
  card.rate.classList.toggle("low", low);
  card.finish.hidden = !outcomes.working;
  // Defaults, so that what the owner is typing is left alone.
  card.link.defaultValue = study.link;
  card.change.elements.places.defaultValue = study.places;
  card.change.elements.expires.defaultValue = localTime(study.expires);
  if (study.participants) fill(card.people, "tr", study.participants.map((each) => cells(card, each)));
}

function cells(card, person) {
  const button = element("button", { className: "quiet", ariaLabel: `Copy link: ${person.participant}` }, "Copy link");
  button.onclick = async () => setText(card.said, await copy(person.link, `The link of ${person.participant}`));
  const figures = [number(person.answers), person.minutes.toFixed(1), `${Math.floor(person.waited_seconds)} s`, money(person.bonus)];
  const concerns = [person.concerns, person.voided && `${number(person.voided)} voided.`];
  return [
    element("th", { scope: "row" }, person.participant),
    element("td", {}, OUTCOMES[person.outcome]),
    ...figures.map((text) => element("td", { className: "n" }, text)),
    element("td", { className: "concerns" }, concerns.filter(Boolean).join(" ")),
    element("td", { key: person.link }, button),
  ];
}

async function refresh() {
  const { studies } = await get("studies");
  if ($("main").hidden) $("new").open = !studies.length;
  $("main").hidden = false;
  for (const study of studies.reverse()) {
    draw(cards.get(study.name)?.details.open ? await get(`studies/${study.name}`) : study);
  }
}

function trouble(text) {
  $("trouble").hidden = !text;
  setText($("trouble"), text);
}

$("back").hash = location.hash;
form.listen((study) => {
  draw(study);
  cards.get(study.name).name.focus();
});
for (;;) {
  try {
    if (!document.hidden || $("main").hidden) await refresh();
    trouble("");
  } catch (error) {
    if (error.status === 401) {
      trouble("This link doesn’t work. Use the owner’s link that crowdsort serve prints.");
      break;
    }
    trouble("The server cannot be reached. Trying again…");
  }
  await sleep(4000);
}
