// The page that the settings being tried would give, beside the live one.

import { byId, setText, syncChildren } from "./dom.js";
import { count, percent } from "./format.js";
import { cell, row } from "./selection.js";

const INVITATION = "Move a setting or pick a preset to see its page here. Nothing changes until you apply it.";

/** `preview` is null while there is none, and `fault` says why, if it is not just on its way. */
export function drawPreview(watched, draft, preview, fault) {
  const items = preview?.items ?? [];
  const live = new Set(watched.pool.items.map(({ item }) => item));
  syncChildren(byId("preview-items"), items, {
    key: ({ item }) => item,
    create: ({ item }) => row(item, cell("place"), cell("title"), cell("mark")),
    update({ firstChild: button }, { item, title }, index) {
      const [place, name, mark] = button.children;
      button.classList.toggle("new", !live.has(item));
      button.title = title;
      place.style.setProperty("--colour", watched.colourOf(item));
      setText(place, String(index + 1));
      setText(name, title);
      setText(mark, live.has(item) ? "" : "would enter");
    },
  });
  const kept = new Set(items.map(({ item }) => item));
  for (const button of byId("items").querySelectorAll(".row")) {
    button.classList.toggle("leaving", Boolean(preview) && !kept.has(button.dataset.item));
  }

  const entering = count(items.filter(({ item }) => !live.has(item)).length);
  const figures = preview && `${entering} of ${count(items.length)} new · ${percent(preview.certified)} certified`;
  setText(byId("preview-figures"), figures ?? "");
  setText(byId("preview-fault"), fault ? `No preview: ${fault}.` : "");
  setText(byId("draft"), draft.empty ? "" : JSON.stringify(draft.changes));
  setText(byId("preview-note"), draft.empty ? INVITATION : preview || fault ? caveat(draft) : "Searching…");
}

function caveat(draft) {
  const holding = ["stickiness", "min_gain"].filter((name) => draft.value(name) > 0);
  const untried = draft.known.pool_only.filter((name) => draft.differs(name) && !holding.includes(name));
  const words = [];
  if (holding.length)
    words.push(`A preview ignores ${holding.join(" and ")}, so the live page may keep more of its items than this.`);
  if (untried.length) words.push(`The change to ${untried.join(" and ")} shows only once it is applied.`);
  return words.join(" ");
}
