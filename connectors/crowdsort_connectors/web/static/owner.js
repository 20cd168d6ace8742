// The owner's page, which refreshes by itself.

import { $, setText } from "./common.js";
import * as answers from "./owner_answers.js";
import * as figures from "./owner_figures.js";
import { get } from "./owner_parts.js";
import * as studies from "./owner_studies.js";
import * as team from "./owner_team.js";

let acted = false;
let wake = () => {};

function trouble(text) {
  $("trouble").hidden = !text;
  setText($("trouble"), text);
}

async function refresh() {
  const status = await get("status");
  figures.draw(status);
  team.draw(status);
  $("main").hidden = false;
  await studies.refresh();
  await answers.refresh(status);
}

addEventListener("acted", () => {
  acted = true;
  wake();
});

for (;;) {
  const started = performance.now();
  acted = false;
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
  const rest = Math.min(Math.max(3000, 10 * (performance.now() - started)), 30_000);
  if (!acted) await new Promise((resolve) => setTimeout((wake = resolve), rest));
}
