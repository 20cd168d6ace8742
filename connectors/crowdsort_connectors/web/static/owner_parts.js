// What the sections of the owner's page share.

import { $, element, number, send, setText } from "./common.js";

const NOTICE_SECONDS = 10;

export const percent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const money = (amount) =>
  amount.toLocaleString("en", { style: "currency", currency: "USD", maximumFractionDigits: 4 });
export const moment = (seconds) =>
  new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
export const heading = (query) => query || "Which is better?";
export const aside = (text) => element("span", { className: "aside" }, text);
export const pill = (tone, text) => element("span", { className: `pill ${tone}` }, text);

export function duration(seconds) {
  if (seconds < 5400) return `${Math.max(1, Math.round(seconds / 60))} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export async function get(route, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "");
  return (await send("GET", `api/${route}?${new URLSearchParams(given)}`)).json();
}

// A link could not send the token.
export async function download(route, name) {
  const href = URL.createObjectURL(await (await send("GET", `api/${route}`)).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let noticeTimer;
export function notice(text) {
  setText($("notice"), text);
  clearTimeout(noticeTimer);
  if (text) noticeTimer = setTimeout(notice, 1000 * NOTICE_SECONDS, "");
}

// Does something for the owner, says so if it fails, and has the page catch up.
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    notice(`That did not work: ${error.message}`);
  }
  dispatchEvent(new Event("acted"));
}

export function button(text, subject, action) {
  const node = element("button", { className: "quiet", onclick: () => attempt(action) }, text);
  node.setAttribute("aria-label", `${text}: ${subject}`);
  return node;
}

// Browsers allow the clipboard only on HTTPS and loopback, so the link is also shown, selected.
export async function offerLink(row, { name, link }) {
  const [label, input] = row.children;
  row.hidden = false;
  input.value = link;
  input.select();
  row.scrollIntoView({ block: "nearest" });
  const copied = await navigator.clipboard?.writeText(link).then(() => true, () => false);
  setText(label, `Link for ${name}${copied ? " (copied)" : ""}`);
}

// Replaces only the cells that changed, so that a refresh takes nobody's focus or click away.
// A cell's `key` stands for whatever it holds that its markup does not show.
export function fill(list, tag, rows) {
  while (list.children.length > rows.length) list.lastChild.remove();
  rows.forEach((cells, i) => {
    const row = list.children[i] ?? list.appendChild(element(tag));
    while (row.children.length > cells.length) row.lastChild.remove();
    cells.forEach((cell, j) => {
      const old = row.children[j];
      if (!old) return row.append(cell);
      if (old.isEqualNode(cell) && old.key === cell.key) return;
      const focused = old.contains(document.activeElement);
      old.replaceWith(cell);
      if (focused) (cell.querySelector("button") ?? cell).focus({ preventScroll: true });
    });
  });
}

// `options` has each one's value and text. What was chosen stays chosen while it is among them.
export function offer(select, options) {
  const key = JSON.stringify(options);
  if (select.key === key) return;
  const chosen = select.value;
  select.key = key;
  select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  if (options.some(([value]) => String(value) === chosen)) select.value = chosen;
}

// Previous and Next for a list that is shown `limit` rows at a time.
export class Pages {
  offset = 0;

  constructor(node, subject, limit, redraw) {
    const turn = (text, by) => {
      const node = element("button", { className: "quiet", ariaLabel: `${text}: ${subject}` }, text);
      node.onclick = () => {
        if (node.ariaDisabled === "true") return;
        this.offset = Math.max(this.offset + by, 0);
        redraw();
      };
      return node;
    };
    Object.assign(this, { node, limit });
    node.append(turn("Previous", -limit), aside(""), turn("Next", limit));
  }

  // False if the list has shrunk past this page, which is then the first.
  show(total) {
    const [previous, place, next] = this.node.children;
    const within = !this.offset || this.offset < total;
    if (!within) this.offset = 0;
    const end = Math.min(this.offset + this.limit, total);
    this.node.hidden = total <= this.limit;
    previous.ariaDisabled = String(!this.offset);
    next.ariaDisabled = String(end === total);
    setText(place, `${number(this.offset + 1)}–${number(end)} of ${number(total)}`);
    return within;
  }
}
