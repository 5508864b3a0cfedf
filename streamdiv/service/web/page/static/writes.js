// Sending a change, and saying what became of it.

import { ask, reasonOf } from "./api.js";
import { byId, setText } from "./dom.js";
import { askForWriteToken } from "./token.js";

const SHOWN_MS = 6000;

let timer;

export function report(text, tone) {
  const outcome = byId("outcome");
  setText(outcome, text);
  outcome.className = tone;
  clearTimeout(timer);
  timer = setTimeout(() => setText(outcome, ""), tone === "bad" ? 3 * SHOWN_MS : SHOWN_MS);
}

/** Resolves to whether the daemon took the change. `done` says what that means, as in "Pinned the tent". */
export async function send(change, done) {
  try {
    const { queued, rejected, lines } = await ask("v1/changes", {}, change);
    if (rejected) report(`Rejected: ${lines[0].reason}.`, "bad");
    else
      report(
        queued ? "Sent to Kafka. If the pool rejects it, that shows under Recent rejections." : `${done}.`,
        "good",
      );
    return !rejected;
  } catch (error) {
    if (error.status !== 401) report(`Not confirmed: ${reasonOf(error)}.`, "bad");
    return error.status === 401 && (await askForWriteToken()) && send(change, done);
  }
}
