// The results so far: each query's ranking, and the answers by pair and by person.

import { $, element, number, plural, send, setText } from "./common.js";
import { Pages, aside, button, get, heading, moment, notice, offer, pill } from "./owner_parts.js";
import { askToVoid } from "./owner_void.js";

const MOST_QUERIES = 1000;
const MOST_IMAGES = 200;
const CHOICES = { a: "A", b: "B", tie: "Tie" };

// Images are fetched with the link's token, which an <img src> could not send.
const images = new Map();
function picture(digest) {
  if (!images.has(digest)) {
    const blob = send("GET", `api/images/${digest}`).then((response) => response.blob());
    images.set(digest, blob.then(URL.createObjectURL));
    if (images.size > MOST_IMAGES) {
      const [[oldest, address]] = images;
      images.delete(oldest);
      address.then(URL.revokeObjectURL, () => {});
    }
  }
  const img = element("img", { alt: "The item’s image" });
  images.get(digest).then((src) => (img.src = src), () => images.delete(digest));
  return img;
}

function content({ text, image }) {
  const words = element("p", { className: "prose" }, text || (image ? "" : "(no text)"));
  return image ? [picture(image), words] : [words];
}

// One page of a list that the server holds. `ask` gives its route and parameters.
class Listing {
  #turn = 0;
  #drawn;

  constructor(name, limit, ask, draw) {
    Object.assign(this, { ask, draw });
    this.pages = new Pages($(`${name}-pages`), name, limit, () => this.load());
  }

  async load() {
    const turn = ++this.#turn;
    const [route, parameters] = this.ask();
    const { offset, limit } = this.pages;
    this.stale = false;
    try {
      const reply = await get(route, { ...parameters, offset, limit });
      if (turn !== this.#turn) return;
      if (!this.pages.show(reply.total)) return this.load();
      this.stale ||= reply.current === false;
      const key = JSON.stringify([offset, reply]);
      if (key !== this.#drawn) this.draw(reply, offset);
      this.#drawn = key;
    } catch (error) {
      this.stale = true;
      notice(`The ${route} could not be read: ${error.message}`);
    }
  }

  restart() {
    this.pages.offset = 0;
    return this.load();
  }
}

function drawRanking({ items, answers }, offset) {
  const rows = items.map((item, i) => {
    const score = item.score.toFixed(2).replace(/^-(?=0\.00)/, "").replace("-", "−");
    const error = item.stderr === null ? "" : ` ± ${item.stderr.toFixed(2)}`;
    return element(
      "tr",
      {},
      element("th", { scope: "row", className: "n" }, number(offset + i + 1)),
      element("td", { className: "item" }, ...content(item)),
      element("td", { className: "n" }, score, aside(error)),
    );
  });
  $("ranking").replaceChildren(...rows);
  const note = `Fitted to ${plural(answers, "answer")}, ± one standard error. The job’s own result may differ.`;
  setText($("ranking-note"), note);
}

function sides(pair, notes, chosen) {
  const side = (name) => {
    const title = element("p", { className: "side" }, CHOICES[name], aside(notes[name] ?? ""));
    const className = `item${name === chosen ? " chosen" : ""}`;
    return element("div", { className }, title, ...content(pair[name]));
  };
  return [
    element("bdi", { className: "aside" }, heading(pair.query)),
    element("div", { className: "sides" }, side("a"), side("b")),
  ];
}

// An answer is `replaced` when it was restored after somebody else had answered in its place.
const uncounted = ({ state }) => (state === "counted" ? "" : ` (${state})`);

function pairRow(pair) {
  const { a, b, tie } = pair.votes;
  const ahead = a > Math.max(b, tie) ? "a" : b > Math.max(a, tie) ? "b" : null;
  const votes = pair.answers.map((answer) => {
    const dissents = answer.state === "counted" && ahead && answer.winner !== ahead;
    const vote = pill(dissents ? "warn" : "", `: ${CHOICES[answer.winner]}${uncounted(answer)}`);
    vote.prepend(element("bdi", {}, answer.labeller));
    return vote;
  });
  const notes = { a: plural(a, "vote"), b: plural(b, "vote") };
  return element("li", {}, ...sides(pair, notes, ahead), element("footer", {}, ...votes));
}

function answerRow(answer) {
  const { labeller, winner, seconds, at } = answer;
  const said = winner === "tie" ? " called a tie" : ` chose ${CHOICES[winner]}`;
  const facts = element(
    "footer",
    {},
    element("span", {}, element("bdi", {}, labeller), said + uncounted(answer)),
    aside(`${seconds === null ? "" : `in ${seconds.toFixed(1)} s, `}${moment(at)}`),
  );
  if (answer.state !== "voided") {
    facts.append(button("Void from here", labeller, () => askToVoid(labeller, at)));
  }
  return element("li", {}, ...sides(answer, { [winner]: "chosen" }, winner), facts);
}

function drawAnswers({ pairs, answers, total }) {
  $("answers").replaceChildren(...(pairs?.map(pairRow) ?? answers.map(answerRow)));
  $("no-answers").hidden = total > 0;
}

const askRanking = () => ["ranking", { query: $("ranked-query").value }];
const askAnswers = () => [
  $("listing").value,
  { query: $("listed-query").value, labeller: $("listed-person").value },
];
const ranking = new Listing("ranking", 10, askRanking, drawRanking);
const answers = new Listing("answers", 5, askAnswers, drawAnswers);

export async function showAnswersOf(labeller) {
  $("listing").value = "answers";
  $("listed-person").value = labeller;
  $("listed-query").value = "";
  await answers.restart();
  $("answers-title").focus({ preventScroll: true });
  $("answers-section").scrollIntoView();
}

let last = {};
let fitting = null;

// New answers do not move the list under someone who is reading it, but a voiding shows at once.
export async function refresh({ answered, voided, labellers }) {
  const changed = answered !== last.answered || voided !== last.voided;
  if (changed) {
    const { queries } = await get("queries", { limit: MOST_QUERIES });
    const options = queries.map(({ id, query }) => [id, heading(query)]);
    const people = labellers.filter((each) => each.answers).map(({ id, name }) => [id, name]);
    offer($("ranked-query"), options);
    offer($("listed-query"), [["", "Every query"], ...options]);
    offer($("listed-person"), [["", "Everybody"], ...people]);
    $("listed-query").hidden = options.length < 2;
    $("ranking-section").hidden = !options.length;
    $("answers-section").hidden = !options.length && !voided;
    ranking.stale = answers.stale = true;
  }
  const reading = voided === last.voided && $("answers-section").matches(":hover, :focus-within");
  last = { answered, voided };
  if (answers.stale && !reading) await answers.load();
  // A fit takes a while, and nothing else need wait for it.
  if (ranking.stale && !$("ranking-section").hidden) {
    fitting ??= ranking.load().finally(() => (fitting = null));
  }
}

$("ranked-query").onchange = () => ranking.restart();
for (const id of ["listing", "listed-person", "listed-query"]) $(id).onchange = () => answers.restart();
