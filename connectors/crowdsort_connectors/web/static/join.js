// The page of a study's join link: consent, instructions, and then on to the labelling page.

import { $, Refusal, element, plural, preference, send, setText, sleep } from "./common.js";
import * as farewell from "./farewell.js";
import * as format from "./format.js";

const parameters = Object.fromEntries(new URLSearchParams(location.search));
const ELSEWHERE =
  "This id has already joined from another browser. Go on in that browser, or open the personal " +
  "link from its help (?). If you cannot, ask the researcher for your link.";

// Anybody can type an id, so it is this secret that shows who has come back.
function secret() {
  const hex = (byte) => byte.toString(16).padStart(2, "0");
  const fresh = () => [...crypto.getRandomValues(new Uint8Array(16))].map(hex).join("");
  return preference("secret") || preference("secret", fresh());
}

async function arrive(consent) {
  const token = /^\w+$/.test(parameters.study ?? "") ? parameters.study : "";
  for (;;) {
    try {
      const body = { parameters, secret: secret(), consent };
      return await (await send("POST", "page/study/arrive", body, { token })).json();
    } catch (error) {
      if (error instanceof Refusal) return { state: "refused", error };
      $("offline").hidden = false;
      await sleep(2000);
    }
  }
}

function draw(state, title, text, step = "", plan = "") {
  document.body.dataset.state = state;
  document.title = `${title} · crowdsort`;
  for (const [id, words] of Object.entries({ title, step, plan })) setText($(id), words);
  $("text").replaceChildren(text.text ? format.render(text.text, text.elements) : element("p", {}, text));
  for (const id of ["consent", "instructions"]) $(id).hidden = state !== id;
  $("title").focus({ preventScroll: true });
  scrollTo(0, 0);
}

let busy = false;
async function advance(consent) {
  if (busy) return;
  busy = true;
  const reply = await arrive(consent);
  const begin = () => location.replace(`./#${reply.token}`);
  busy = false;
  $("offline").hidden = true;
  setText($("participant"), reply.participant ? `Your id: ${reply.participant}` : "");
  if (reply.state === "begun") return begin();
  if (reply.state === "elsewhere") return draw("elsewhere", "You have started elsewhere", ELSEWHERE);
  if (reply.state === "refused") {
    const { status, message } = reply.error;
    const why = status === 401 ? "It may be incomplete. Please tell the researcher." : message;
    return draw("invalid", "This link doesn’t work", why);
  }
  if (reply.end) {
    $("ticket").replaceChildren(farewell.ticket(reply.end));
    return draw(reply.end.outcome, ...farewell.words(reply.end));
  }
  const practice = reply.practice ? `${plural(reply.practice, "practice pair")}, and then ` : "";
  const plan = `You will compare ${practice}${plural(reply.pairs, "pair")}.`;
  if (reply.state === "new") return draw("consent", reply.title, reply.consent, "Step 1 of 2: consent", plan);
  const more = `${reply.practice ? " You have two tries at the practice." : ""} The ? button shows these instructions again.`;
  setText($("start"), reply.practice ? "Start the practice" : "Start");
  // The second half of a double click on "I agree" must not pass over the instructions.
  $("start").onclick = ({ detail }) => detail > 1 || begin();
  draw("instructions", reply.title, reply.instructions, "Step 2 of 2: instructions", plan + more);
}

$("agree").onclick = () => advance(true);
$("decline").onclick = () => advance(false);
advance();
