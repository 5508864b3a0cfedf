// The bearer token of a daemon whose reads are private. It is kept for this tab only.

import { byId, setText } from "./dom.js";

const KEY = `streamdiv-token ${location.pathname}`;

let token = stored((storage) => storage.getItem(KEY));

/** A browser that blocks storage throws. The token then lasts until a reload. */
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

/** A header holds bytes, so the token goes as UTF-8. */
export const credentials = () =>
  token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};

export const isLocked = () => document.body.classList.contains("locked");

export function askForToken() {
  if (isLocked()) return;
  document.body.classList.add("locked");
  setText(byId("token-fault"), token ? "The daemon refused that token." : "");
  byId("token").focus();
}

export function onToken(resume) {
  byId("unlock").addEventListener("submit", (event) => {
    event.preventDefault();
    token = byId("token").value.trim();
    stored((storage) => storage.setItem(KEY, token));
    event.target.reset();
    document.body.classList.remove("locked");
    resume();
  });
}
