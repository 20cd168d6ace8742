// The form that opens a study. The server checks it, and says what is wrong.

import { $, post, setText } from "./common.js";

export const moment = (local) => (local ? new Date(local).toISOString() : null);

function addPair() {
  const row = $("practice-pair").content.firstElementChild.cloneNode(true);
  row.querySelector("button").onclick = () => {
    row.remove();
    $("add-pair").focus();
  };
  $("practice").append(row);
  row.querySelector("textarea").focus();
}

// What is left empty is left out, and so has its default.
function read(form) {
  const study = { codes: {} };
  for (const [name, typed] of new FormData(form)) {
    const value = name === "expires" ? moment(typed) : typed.trim();
    if (value && name.startsWith("codes.")) study.codes[name.slice("codes.".length)] = value;
    else if (value) study[name] = value;
  }
  study.practice = [...$("practice").children].map((row) =>
    Object.fromEntries([...row.querySelectorAll("textarea")].map((box) => [box.dataset.field, box.value])),
  );
  return study;
}

export function listen(opened) {
  $("add-pair").onclick = addPair;
  $("create").onsubmit = async (event) => {
    event.preventDefault();
    $("fault").hidden = true;
    let study;
    try {
      study = await post("api/studies", read($("create")));
    } catch (error) {
      $("fault").hidden = false;
      return setText($("fault"), `The study was not opened: ${error.message.replace("Value error, ", "")}`);
    }
    $("create").reset();
    $("practice").replaceChildren();
    $("new").open = false;
    opened(study);
  };
}
