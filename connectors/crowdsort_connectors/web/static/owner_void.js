// Voids and restores one person's answers, after asking.

import { $, plural, post, setText } from "./common.js";
import { attempt, notice } from "./owner_parts.js";

let whose;

// As a datetime-local field holds it: the time on the owner's clock, to the second.
function local(seconds) {
  const offset = new Date(1000 * seconds).getTimezoneOffset();
  return new Date(1000 * (seconds - 60 * offset)).toISOString().slice(0, 19);
}

function complain(text) {
  $("void-error").hidden = !text;
  setText($("void-error"), text);
}

export function askToVoid(name, since) {
  whose = name;
  setText($("void-title"), `Void the answers of ${name}?`);
  $(since ? "void-some" : "void-all").checked = true;
  $("void-since").value = since ? local(since) : "";
  complain("");
  $("void").showModal();
  $(since ? "void-some" : "void-all").focus();
}

export async function restore(name) {
  if (!confirm(`Restore the voided answers of ${name}? Jobs will count them again.`)) return;
  const { answers } = await post("api/restore", { name });
  notice(`Restored ${plural(answers, "answer")} of ${name}.`);
}

$("void-since").oninput = () => ($("void-some").checked = true);
$("void-cancel").onclick = () => $("void").close();
$("void-form").onsubmit = (event) => {
  event.preventDefault();
  const since = $("void-some").checked ? new Date($("void-since").value) : undefined;
  if (since && Number.isNaN(since.getTime())) return complain("Give a date and a time.");
  attempt(async () => {
    try {
      const { answers } = await post("api/void", { name: whose, since });
      $("void").close();
      notice(`Voided ${plural(answers, "answer")} of ${whose}.`);
    } catch (error) {
      complain(`That did not work: ${error.message}`);
    }
  });
};
