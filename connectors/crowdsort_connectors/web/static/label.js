// The labelling page: joins the work, the screen and the keys.

import { $, preference } from "./common.js";
import * as input from "./input.js";
import * as study from "./study.js";
import * as work from "./work.js";

$("open-help").onclick = () => $("help").showModal();
$("keys").checked = preference("keys") !== "off";
$("keys").onchange = () => preference("keys", $("keys").checked ? "" : "off");
$("theme").value = preference("theme");
$("theme").onchange = () => {
  document.documentElement.dataset.theme = preference("theme", $("theme").value);
};

input.listen(work);
study.listen(work.leave);
work.start();
