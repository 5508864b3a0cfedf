// The buttons that pin and hide an item.

import { ask, reasonOf } from "./api.js";
import { html, setText, syncChildren } from "./dom.js";
import { report, send } from "./writes.js";

const offered = new WeakMap();

export const actionsFor = ({ item, title, pinned, hidden }) => [
  {
    item,
    title,
    field: "pinned",
    value: !pinned,
    verb: pinned ? "Unpin" : "Pin",
    done: pinned ? "Unpinned" : "Pinned",
  },
  { item, title, field: "hidden", value: !hidden, verb: hidden ? "Unhide" : "Hide", done: hidden ? "Unhid" : "Hid" },
];

export function offer(parent, actions) {
  syncChildren(parent, actions, {
    key: ({ field }) => field,
    create: () => html("button", { type: "button" }),
    update(button, action) {
      setText(button, action.verb);
      button.setAttribute("aria-label", `${action.verb} ${action.title}`);
      offered.set(button, action);
    },
  });
}

export function onAction(poolName, changed) {
  document.addEventListener("click", async ({ target }) => {
    if (!offered.has(target)) return;
    const pool = poolName();
    const { item, title, field, value, done } = offered.get(target);
    try {
      // An upsert would bring back an item that has been removed since it was listed.
      const { held, rule } = await ask("page/item", { pool, item });
      if (held) await send({ pool, type: "upsert", item, [field]: value }, `${done} “${title}”`);
      else report(`Nothing was sent: ${rule}.`, "bad");
    } catch (error) {
      report(`Nothing was sent: ${reasonOf(error)}.`, "bad");
    }
    changed();
  });
}
