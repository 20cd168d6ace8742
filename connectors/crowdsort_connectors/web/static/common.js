// Shared by the pages. Text from the server only ever goes into `textContent`.

export const $ = (id) => document.getElementById(id);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const number = (n) => n.toLocaleString("en");
export const plural = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Leaves equal text alone, so that a selection and a screen reader's place survive.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const linkToken = location.hash.match(/^#(\w*)/)?.[1] ?? "";
addEventListener("hashchange", () => location.reload());

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// Throws a Refusal if sending the same again is pointless, and any other error if it is not.
export async function send(method, path, body, { token = linkToken, ...options } = {}) {
  if (!token) throw new Refusal(401, "The link has no token.");
  const response = await fetch(path, {
    method,
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(40_000),
    ...options,
  });
  if (response.ok) return response;
  const { status } = response;
  if (status >= 500 || status === 408 || status === 429) throw new Error(`HTTP ${status}`);
  throw new Refusal(status, (await response.json()).error);
}

export const post = async (path, body) => (await send("POST", path, body)).json();

// Private windows may refuse storage; the choice then lasts as long as the page.
const chosen = {};
export function preference(name, value) {
  if (value !== undefined) chosen[name] = value;
  try {
    if (value !== undefined) localStorage.setItem(`crowdsort-${name}`, value);
    return localStorage.getItem(`crowdsort-${name}`) ?? "";
  } catch {
    return chosen[name] ?? "";
  }
}

document.documentElement.dataset.theme = preference("theme");
