// How the work stands: the figures at the top, the jobs, the chart and the queue.

import { $, element, number, plural, send, setText } from "./common.js";
import { aside, button, duration, fill, heading, money, percent, pill, sum } from "./owner_parts.js";

// Rounded down, so that 100% means done.
const share = (done, left) => (done + left ? `${Math.floor((100 * done) / (done + left))}%` : "–");

// Jobs that report know of rounds to come. Without one, only the queue is known.
function progress({ jobs, answered, answers_left: left, open }) {
  const running = jobs.filter((job) => job.state === "running");
  const done = running.length ? sum(running.map((job) => job.answers)) : answered;
  const whole = running.length ? running.every((job) => job.expected !== null) : !left;
  const rest = whole && left ? `about ${number(left)} to go` : `${number(open)} open`;
  if (running.length && !whole) return [number(done), `answers so far, ${rest}`];
  return [share(done, left), `${plural(done, "answer")}, ${rest}`];
}

function timeLeft({ jobs, answers_left, seconds_left, answers_an_hour }) {
  const running = jobs.filter((job) => job.state === "running");
  const known = running.length && running.every((job) => job.expected !== null);
  const pace = `${number(Math.round(answers_an_hour))} answers an hour`;
  if (!answers_left) return ["–", "nothing is waiting"];
  if (seconds_left === null) return ["–", "too few answers of late to tell"];
  return [duration(seconds_left), known ? `at ${pace}` : `for the open questions, at ${pace}`];
}

// The budgets of the running jobs, or else of the latest.
function budget({ jobs, spend, committed }) {
  const running = jobs.filter((job) => job.state === "running");
  const shown = running.length ? running : jobs.slice(0, 1);
  const open = committed ? `; ${money(committed)} on open questions` : "";
  if (!shown.length || shown.some((job) => job.budget_left === null)) {
    return ["Spend", money(spend), `no budget reported${open}`];
  }
  const total = (name) => money(sum(shown.map((job) => job[name])));
  return ["Budget left", total("budget_left"), `${total("spent")} of ${total("cap")} spent${open}`];
}

function drawTiles(status) {
  const write = (ids, texts) => ids.forEach((id, i) => setText($(id), texts[i]));
  write(["progress", "answered"], progress(status));
  write(["eta", "rate"], timeLeft(status));
  write(["money-title", "money", "spend"], budget(status));
  const note =
    status.agreement === null ? "needs two people on one pair" : "with the others on the same pair";
  write(["agreement", "agreement-note"], [percent(status.agreement), note]);
  const short =
    `${plural(status.short_of_people, "question")} cannot be answered by this team, since each ` +
    "vote on a pair needs a different person. Add a labeller.";
  setText($("short"), short);
  $("short").hidden = !status.short_of_people;
}

function jobCells({ name, state, answers, expected, cap, spent, budget_left, silent_seconds }) {
  const labels = { running: "Running", ended: "Ended", silent: `Silent ${duration(silent_seconds)}` };
  const more = state !== "ended" && expected > answers;
  const facts = [
    more ? `${number(answers)} of about ${plural(expected, "answer")}` : plural(answers, "answer"),
    spent !== null && `${money(spent)} spent`,
    budget_left !== null && `${money(budget_left)} of ${money(cap)} left`,
  ];
  return [
    element("bdi", {}, name),
    element("progress", { max: expected || 1, value: answers, ariaLabel: name, hidden: !more }),
    aside(facts.filter(Boolean).join(" · ")),
    pill({ running: "good", silent: "warn" }[state] ?? "", labels[state]),
  ];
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

function queryCells({ id, query, open }) {
  const withdraw = button("Withdraw", heading(query), async () => {
    if (confirm("Withdraw these questions? A job that waits for them is told they have no answer.")) {
      await send("DELETE", `api/queries/${id}`);
    }
  });
  withdraw.key = id;
  return [element("bdi", {}, heading(query)), aside(`${number(open)} open`), withdraw];
}

function skippedCells({ query, a, b }) {
  const texts = [a || "(no text)", b || "(no text)"];
  return [
    ...texts.map((text) => element("bdi", {}, text)),
    element("bdi", { className: "aside" }, query),
  ];
}

export function draw(status) {
  drawTiles(status);
  drawChart(status.answers_by_minute);
  const lists = { jobs: jobCells, queries: queryCells, skipped: skippedCells };
  for (const [name, cells] of Object.entries(lists)) {
    fill($(name), "li", status[name].map(cells));
    $(`${name}-section`).hidden = !status[name].length;
  }
  setText($("unanswered"), plural(status.unanswered, "question"));
}
