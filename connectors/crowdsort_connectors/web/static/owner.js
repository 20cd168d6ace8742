// The owner's page: figures that refresh by themselves, and the team's links.

import { $, element, number, plural, post, send, setText, sleep } from "./common.js";

const RECENT_MINUTES = 10;
const percent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const money = (amount) =>
  amount.toLocaleString("en", { style: "currency", currency: "USD", maximumFractionDigits: 4 });

function duration(seconds) {
  if (seconds < 5400) return `${Math.max(1, Math.round(seconds / 60))} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

function trouble(text) {
  $("trouble").hidden = !text;
  setText($("trouble"), text);
}

function drawTiles(status) {
  const recent = status.answers_by_minute.slice(-RECENT_MINUTES);
  const minutes = recent.length - Math.max(recent.findIndex(Boolean), 0);
  const rate = sum(recent) / minutes;
  const finish = rate && status.open ? `; queue empty in ${duration((60 * status.open) / rate)}` : "";
  const texts = {
    answered: number(status.answered),
    open: `${number(status.open)} still open`,
    rate: `${number(Math.round(60 * rate))} an hour`,
    eta: `last ${minutes} min${finish}`,
    agreement: percent(status.agreement),
    "agreement-note":
      status.agreement === null ? "needs two people on one pair" : "between people on the same pair",
    spend: money(status.spend),
    committed: `${money(status.committed)} more on open questions`,
    short:
      `${plural(status.short_of_people, "question")} cannot be answered by this team, since each ` +
      "vote on a pair needs a different person. Add a labeller.",
  };
  for (const [id, text] of Object.entries(texts)) setText($(id), text);
  $("short").hidden = !status.short_of_people;
}

function drawChart(counts) {
  const peak = Math.max(...counts);
  const bars = counts.map((count, i) => {
    const bar = element("i", { title: `${plural(count, "answer")}, ${59 - i} min ago` });
    bar.style.height = `${(100 * count) / (peak || 1)}%`;
    bar.classList.toggle("none", !count);
    return bar;
  });
  $("chart").replaceChildren(...bars);
  $("chart").setAttribute("aria-label", `${plural(sum(counts), "answer")} in the last hour`);
  setText($("peak"), peak ? `peak ${number(peak)}` : "none in the last hour");
}

async function attempt(action) {
  try {
    await action();
    await refresh();
  } catch (error) {
    setText($("link-label"), `That did not work: ${error.message}`);
    $("link-row").hidden = false;
    $("link").hidden = true;
  }
}

function button(text, subject, action) {
  const node = element("button", { className: "quiet", onclick: () => attempt(action) }, text);
  node.setAttribute("aria-label", `${text}: ${subject}`);
  return node;
}

// Browsers allow the clipboard only on HTTPS and loopback, so the link is also shown, selected.
async function offerLink({ name, link }) {
  $("link-row").hidden = $("link").hidden = false;
  $("link").value = link;
  $("link").select();
  const copied = await navigator.clipboard?.writeText(link).then(() => true, () => false);
  setText($("link-label"), `Link for ${name}${copied ? " (copied)" : ""}`);
}

const invite = async (name) => offerLink(await post("api/labellers", { name }));

function standing({ state, idle_seconds }) {
  if (state !== "active") return ["warn", state === "revoked" ? "Revoked" : "Failed gold"];
  if (idle_seconds === null) return ["", "Invited"];
  return idle_seconds < 120 ? ["good", "Working"] : ["", `Away ${duration(idle_seconds)}`];
}

function personCells(person) {
  const { name, state, gold_right, gold_wrong, median_seconds } = person;
  const revoke = button("Revoke", name, async () => {
    if (!confirm(`Revoke the link of ${name}? Their answers are kept.`)) return;
    await send("DELETE", `api/labellers/${person.id}`);
    $("link-row").hidden = true;
  });
  const actions = {
    active: [button("Copy link", name, () => offerLink(person)), revoke],
    screened: [button("Reinstate", name, () => invite(name)), revoke],
    revoked: [button("New link", name, () => invite(name))],
  };
  const [tone, label] = standing(person);
  const figures = [
    number(person.answers),
    number(person.skips),
    median_seconds === null ? "–" : `${median_seconds.toFixed(1)} s`,
    percent(person.agreement),
    gold_right + gold_wrong ? `${gold_right} of ${gold_right + gold_wrong}` : "–",
    money(person.spend),
  ];
  return [
    element("th", { scope: "row" }, element("bdi", {}, name)),
    element("td", {}, element("span", { className: `pill ${tone}` }, label)),
    ...figures.map((text) => element("td", { className: "n" }, text)),
    element("td", { className: "actions", key: person.link }, ...actions[state]),
  ];
}

function queryCells({ id, query, open }) {
  const name = query || "Which is better?";
  const withdraw = button("Withdraw", name, async () => {
    if (confirm("Withdraw these questions? A job that waits for them is told they have no answer.")) {
      await send("DELETE", `api/queries/${id}`);
    }
  });
  withdraw.key = id;
  return [
    element("bdi", {}, name),
    element("span", { className: "aside" }, `${number(open)} open`),
    withdraw,
  ];
}

function skippedCells({ query, a, b }) {
  const texts = [a || "(no text)", b || "(no text)"];
  return [
    ...texts.map((text) => element("bdi", {}, text)),
    element("bdi", { className: "aside" }, query),
  ];
}

// Replaces only the cells that changed, so that a refresh takes nobody's focus or click away.
function fill(list, tag, rows) {
  while (list.children.length > rows.length) list.lastChild.remove();
  rows.forEach((cells, i) => {
    const row = list.children[i] ?? list.appendChild(element(tag));
    cells.forEach((cell, j) => {
      const old = row.children[j];
      if (!old) row.append(cell);
      else if (!old.isEqualNode(cell) || old.key !== cell.key) old.replaceWith(cell);
    });
  });
}

async function refresh() {
  const status = await (await send("GET", "api/status")).json();
  $("main").hidden = false;
  drawTiles(status);
  drawChart(status.answers_by_minute);
  fill($("team"), "tr", status.labellers.map(personCells));
  fill($("queries"), "li", status.queries.map(queryCells));
  fill($("skipped"), "li", status.skipped.map(skippedCells));
  setText($("unanswered"), plural(status.unanswered, "question"));
  $("nobody").hidden = status.labellers.length > 0;
  $("team-table").hidden = !status.labellers.length;
  $("queries-section").hidden = !status.queries.length;
  $("skipped-section").hidden = !status.skipped.length;
}

$("invite").onsubmit = (event) => {
  event.preventDefault();
  attempt(async () => {
    await invite($("new-name").value);
    $("new-name").value = "";
  });
};

for (;;) {
  const started = performance.now();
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
  // The figures of a large job take a while to work out, and labellers come first.
  await sleep(Math.min(Math.max(3000, 10 * (performance.now() - started)), 30_000));
}
