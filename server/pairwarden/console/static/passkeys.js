// Sends a form with a passkey's signature, and takes a browser that is signed in from a link to the console.

import { load, show } from "/static/console.js";

const toBytes = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
const toText = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

class Refused extends Error {
  constructor(page) {
    super(page.getElementById("problem")?.textContent.trim() ?? "That did not work. Try again.");
  }
}

async function fetchOptions(form, fields) {
  const reply = await fetch(`${form.action}/options`, { method: "POST", body: fields });
  if (!reply.ok) throw new Refused(new DOMParser().parseFromString(await reply.text(), "text/html"));
  const options = await reply.json();
  options.challenge = toBytes(options.challenge);
  for (const named of [options.user ?? [], options.allowCredentials ?? []].flat()) named.id = toBytes(named.id);
  return options;
}

function asJson({ id, type, rawId, response }) {
  const parts = ["clientDataJSON", "attestationObject", "authenticatorData", "signature"].filter((name) => response[name]);
  const encoded = Object.fromEntries(parts.map((name) => [name, toText(response[name])]));
  return JSON.stringify({ id, type, rawId: toText(rawId), response: encoded });
}

async function sign(form, submitter) {
  const fields = new URLSearchParams(submitter?.name ? { [submitter.name]: submitter.value } : {});
  const publicKey = await fetchOptions(form, fields);
  fields.set("credential", asJson(await navigator.credentials[form.dataset.passkey]({ publicKey })));
  const { ok, url, page } = await load(form.action, { method: "POST", body: fields });
  if (!ok) throw new Refused(page);
  if (url === location.href) show(page);
  else location.replace(url);
}

function explain(error) {
  if (error instanceof Refused) return error.message;
  if (!window.PublicKeyCredential) return "This browser has no passkeys. Open the link in your usual browser.";
  if (error.name === "NotAllowedError") return "No passkey was used, so nothing was changed.";
  if (error instanceof DOMException && error.name !== "TimeoutError") return `The passkey failed: ${error.message}`;
  return "Pairwarden did not answer. Reload the page to see where things stand.";
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.passkey) return;
  event.preventDefault();
  if (form.isSigning) return;
  const alert = form.querySelector("[role=alert]");
  [form.isSigning, alert.textContent] = [true, ""];
  await sign(form, event.submitter).catch((error) => (alert.textContent = explain(error)));
  form.isSigning = false;
});

// The session's cookie goes only to the console's secret path. Unlike cookies, this storage is kept from other ports.
async function goToConsole() {
  if (document.body.dataset.home) return localStorage.setItem("home", document.body.dataset.home);
  const forward = document.querySelector("a[data-forward]");
  if (forward) return location.replace(forward.href);
  const [home, page] = [localStorage.getItem("home"), document.querySelector("[data-signed-in]")?.dataset.signedIn];
  if (home && page !== undefined && (await fetch(home + page)).ok) location.replace(home + page);
}
goToConsole().catch(() => {}); // without storage, the page stands as it is
