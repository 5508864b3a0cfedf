// The bearer token for writes, and for reads where they are private. It is kept for this tab only.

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

function keep(field) {
  token = field.value.trim();
  stored((storage) => storage.setItem(KEY, token));
  field.form.reset();
}

/** Asks for the token without locking the page. Resolves to whether one was given. */
export function askForWriteToken() {
  const dialog = byId("permit");
  setText(byId("permit-fault"), token ? "The daemon refused that token." : "This daemon's writes need its token.");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(!!dialog.returnValue), { once: true }),
  );
}

byId("permit-cancel").addEventListener("click", () => byId("permit").close());
byId("permit").addEventListener("submit", (event) => {
  event.preventDefault();
  keep(byId("write-token"));
  byId("permit").close("given");
});

export function onToken(resume) {
  byId("unlock").addEventListener("submit", (event) => {
    event.preventDefault();
    keep(byId("token"));
    document.body.classList.remove("locked");
    resume();
  });
}
