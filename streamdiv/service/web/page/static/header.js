// Which pool this is, and whether what is shown is current.

import { address } from "./api.js";
import { byId, setText } from "./dom.js";
import { ago, clock, count, share } from "./format.js";
import { isLocked } from "./token.js";

export function drawStatus({ paused, fault, troubles }, { now }) {
  const reasons = Object.entries(troubles).map(([part, reason]) => `${part}: ${reason}`);
  const [word, tone] = describe(paused, fault, now, reasons);
  setText(byId("status"), word);
  byId("status").className = tone;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  document.body.classList.toggle("stale", Boolean(fault));
  const asOf = now ? ` What is shown is as of ${clock(now)}.` : "";
  setText(byId("trouble"), fault ? `${fault} Trying again.${asOf}` : reasons.join("; "));
}

function describe(paused, fault, now, reasons) {
  if (isLocked()) return ["Locked", ""];
  if (paused) return ["Paused", ""];
  if (fault) return ["Offline", "bad"];
  if (!now) return ["Connecting", ""];
  return reasons.length ? ["Impaired", "bad"] : ["Live", "good"];
}

export function drawHeader({ name, pool, now }) {
  document.title = name ? `${name} · streamdiv` : "streamdiv";
  document.body.classList.toggle("has-pool", Boolean(pool));
  byId("empty").hidden = Boolean(pool);
  setText(byId("name"), name || "No pools yet");
  if (pool) {
    const parts = [
      share(pool),
      `${count(pool.changes)} changes`,
      `selection ${count(pool.seq)}, ${ago(now - pool.time)}`,
    ];
    setText(byId("summary"), parts.join(" · "));
  } else {
    setText(byId("summary"), name ? "There is no such pool now." : "");
    // Never the name from the address: a link could put anything into a command that people paste.
    const change = { pool: "news", type: "upsert", item: "a1", relevance: 0.8, meta: { title: "Hole in one" } };
    setText(byId("example"), `curl ${address("v1/changes")} -d '${JSON.stringify(change)}'`);
  }
}
