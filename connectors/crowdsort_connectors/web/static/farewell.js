// What a participant is told on leaving a study, with their code and the way back to the platform.

import { element } from "./common.js";

const RETURN = "Please return the study on the site where you found it.";
const SHARE = "The researcher can see the pairs that you answered, so as to pay you for them.";
const WORDS = {
  completed: ["You have finished", "Thank you. Your answers are saved."],
  no_work: [
    "You have finished",
    "There are no more pairs, so you are done early, with the full reward. Thank you.",
  ],
  stopped: [
    "There are no more pairs for you",
    "Your part in this study ends here. Please submit this code, so that you can be paid.",
  ],
  failed_practice: [
    "This study isn’t a match",
    `Too many practice answers differed from those that the study expects. ${RETURN}`,
  ],
  withdrew: ["You have left the study", `${SHARE} ${RETURN}`],
  timed_out: ["Your place was given up", `You were away, and cannot go on just now. ${SHARE} ${RETURN}`],
  declined: ["You have not joined", `Nothing about you has been stored. ${RETURN}`],
  full: ["The study is full", `All of its places are taken. ${RETURN}`],
  closed: ["The study is closed", `It takes no more participants. ${RETURN}`],
  no_job: ["There are no pairs just now", `We won’t keep you waiting. ${RETURN}`],
  repeat: ["You have taken part before", `Each person can take part once. ${RETURN}`],
};
const REDIRECT_SECONDS = 8;

export const words = ({ outcome }) => WORDS[outcome];

// `fresh` is for somebody who finished just now. One who comes back for the code is left in peace.
export function ticket({ code, redirect, rewarded }, fresh) {
  const label = element("p", {}, rewarded ? "Your completion code" : "If you are asked for a code");
  const node = element("div", { className: "ticket" }, label, element("p", { id: "code" }, code));
  if (!redirect) return node;
  const text = `${rewarded ? "Submit it at" : "Go back to"} ${new URL(redirect).hostname}`;
  node.append(element("a", { href: redirect, rel: "noreferrer" }, text));
  if (fresh && rewarded) {
    const timer = setTimeout(() => location.assign(redirect), REDIRECT_SECONDS * 1000);
    const stay = element("button", { className: "quiet" }, "Stay here");
    const notice = element("p", {}, `You will be taken there in ${REDIRECT_SECONDS} seconds.`, stay);
    stay.onclick = () => {
      clearTimeout(timer);
      node.querySelector("a").focus();
      notice.remove();
    };
    node.append(notice);
  }
  return node;
}
