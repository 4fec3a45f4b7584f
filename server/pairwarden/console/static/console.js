// Keeps the page current. Everything but passkeys also works without a script.
//
// A click or a key press must reach the approval that the owner was reading. So a card keeps its place and height
// once it is decided or has expired, and a card that has just appeared or moved ignores clicks for a moment.

const REFRESH_MS = 2000;
const TIMEOUT_MS = 15000;
const SETTLE_MS = 1000;

const cards = () => [...document.querySelectorAll("[data-approval]")];
const settling = new WeakMap();
let latestRequest = 0;

function morph(old, fresh) {
  if (old.isEqualNode(fresh) || old.role === "alert") return; // only this script fills an alert
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    const setInBrowser = ["open", "style", "data-settling"].includes(name);
    if (!setInBrowser && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (name !== "open" && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  morphChildren(old, fresh);
}

// An element is only ever reused for one with the same id, so a focused button never changes its meaning.
function morphChildren(old, fresh) {
  const key = (node) => `${node.nodeName}#${node.id ?? ""}`;
  const wanted = [...fresh.childNodes];
  const spare = [...old.childNodes];
  const matches = wanted.map((node) => {
    const index = spare.findIndex((candidate) => key(candidate) === key(node));
    return index < 0 ? null : spare.splice(index, 1)[0];
  });
  spare.forEach((node) => node.remove());
  wanted.forEach((node, index) => {
    const match = matches[index];
    if (match) morph(match, node);
    const next = match ?? node;
    if (old.childNodes[index] !== next) placeAt(old, next, index);
  });
}

// Moving an element takes the focus from it, so the ones in its way move instead.
function placeAt(parent, node, index) {
  if (node.parentNode !== parent) parent.insertBefore(node, parent.childNodes[index] ?? null);
  while (parent.childNodes[index] !== node) parent.append(parent.childNodes[index]);
}

function letSettle(card) {
  clearTimeout(settling.get(card));
  card.dataset.settling = "";
  settling.set(card, setTimeout(() => delete card.dataset.settling, SETTLE_MS));
}

export function show(page) {
  const before = new Map(cards().map((card) => [card, card.getBoundingClientRect()]));
  const focused = document.activeElement.closest("[data-approval]");
  for (const [card, { height }] of before) card.style.minHeight = `${height}px`;
  morph(document.getElementById("page"), page.getElementById("page"));
  document.title = page.title;
  document.body.toggleAttribute("data-live", page.body.hasAttribute("data-live"));
  for (const card of cards()) {
    if (before.get(card)?.top !== card.getBoundingClientRect().top) letSettle(card);
  }
  if (focused && !focused.contains(document.activeElement)) focused.focus({ preventScroll: true });
}

function warn(text) {
  const warning = document.getElementById("warning");
  if (warning.textContent !== text) warning.textContent = text;
  document.body.classList.toggle("stale", text !== "");
}

export async function load(url, options) {
  const reply = await fetch(url, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  return { ok: reply.ok, url: reply.url, page: new DOMParser().parseFromString(await reply.text(), "text/html") };
}

async function refresh() {
  const request = ++latestRequest;
  const url = new URL(location.href);
  // Decided cards are cleared away only while nobody is looking.
  if (!document.hidden) url.searchParams.set("keep", cards().map((card) => card.id).join(","));
  try {
    const { ok, page } = await load(url);
    if (request !== latestRequest) return;
    if (ok) show(page);
    warn(ok ? "" : `This page is out of date. ${page.getElementById("problem").textContent.trim()}`);
  } catch {
    warn(document.getElementById("warning").dataset.offline);
  }
}

async function decide(form, submitter) {
  const body = new URLSearchParams(new FormData(form, submitter));
  const outcome = await load(form.action, { method: "POST", body }).catch(() => null);
  if (!outcome?.ok) {
    const why = outcome?.page.getElementById("problem").textContent.trim() ?? "The console did not answer.";
    form.querySelector("[role=alert]").textContent = why;
    cards().forEach(letSettle);
  }
  await refresh();
}

document.addEventListener("submit", (event) => {
  const card = event.target.closest("[data-approval]");
  if (!card) return;
  event.preventDefault();
  if (!("settling" in card.dataset)) decide(event.target, event.submitter);
});
document.addEventListener("visibilitychange", () => {
  cards().forEach(letSettle);
  if (!document.hidden && document.body.hasAttribute("data-live")) refresh();
});
addEventListener("resize", () => cards().forEach((card) => card.style.removeProperty("min-height")));

async function keepCurrent() {
  if (!document.body.hasAttribute("data-live")) return;
  await refresh();
  setTimeout(keepCurrent, REFRESH_MS);
}
setTimeout(keepCurrent, REFRESH_MS);
