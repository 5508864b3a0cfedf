// Asking the daemon, again and again.

import { credentials, isLocked } from "./token.js";

const PATIENCE_MS = 10_000;
// A setting that no pool has used yet may have to compile its kernels.
const POST_PATIENCE_MS = 120_000;
const SLOWEST_RETRY_MS = 4000;

/** Relative, so that the page works under a proxy's prefix. */
export const address = (path) => new URL(path, location.origin + location.pathname);

/** The daemon answered, but with an error. */
export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A GET, or with `body` a POST. */
export async function ask(path, query, body) {
  const response = await fetch(address(`${path}?${new URLSearchParams(query)}`), {
    headers: credentials(),
    signal: AbortSignal.timeout(body ? POST_PATIENCE_MS : PATIENCE_MS),
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw new Refused(response.status, error ?? `the answer was ${response.status}`);
}

export const reasonOf = (error) => (error instanceof Refused ? error.message : "the daemon does not answer");

/**
 * Asks `path` whenever `query()` gives something, one request at a time, and backs off while that fails.
 * With `body` it posts what that gives. A hidden or locked page asks nothing.
 */
export class Poll {
  #plan;
  #timer;
  #turn = 0;
  #failures = 0;

  constructor(plan) {
    this.#plan = plan;
    document.addEventListener("visibilitychange", () => this.restart());
  }

  /** Ask now, and ignore the answer to any earlier question. */
  async restart() {
    const { path, query, body, every, answered, failed } = this.#plan;
    const turn = ++this.#turn;
    clearTimeout(this.#timer);
    const asked = !document.hidden && !isLocked() && query();
    const [answer, error] = asked
      ? await ask(`page/${path}`, asked, body?.()).then(
          (value) => [value],
          (error) => [null, error],
        )
      : [];
    if (turn !== this.#turn) return;
    this.#failures = error ? this.#failures + 1 : 0;
    this.#timer = setTimeout(() => this.restart(), Math.min(every * 2 ** this.#failures, SLOWEST_RETRY_MS));
    if (error) failed(error);
    else if (answer) answered(answer);
  }
}
