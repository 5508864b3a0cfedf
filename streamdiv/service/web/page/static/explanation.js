// Why the chosen item is selected, or is not.

import { actionsFor, offer } from "./actions.js";
import { byId, html } from "./dom.js";
import { figure } from "./format.js";

const panel = byId("explanation");

/** A screen reader is told of a new item, but not of each refresh. */
function show(item, ...parts) {
  panel.setAttribute("aria-live", panel.dataset.item === item ? "off" : "polite");
  panel.dataset.item = item;
  if (panel.textContent !== parts.map((part) => part.textContent).join("")) panel.replaceChildren(...parts);
}

export function drawUnexplained(fault) {
  const hint =
    "Choose an item in the selection or on the map, or give its id, to see what it adds or what keeps it out.";
  offer(byId("actions"), []);
  show(fault ?? "", html("p", { class: "note" }, fault ? `Not explained: ${fault}.` : hint));
}

export function drawExplanation(explanation, watched) {
  const { item, meta, relevance, group, held } = explanation;
  const title = watched.titleOf(item) === item && typeof meta?.title === "string" ? meta.title : watched.titleOf(item);
  const facts = Object.entries({ Id: item, ...(held && { Relevance: figure(relevance), Group: group ?? "none" }) });
  offer(byId("actions"), held ? actionsFor({ ...held, title }) : []);
  show(
    item,
    html("b", {}, title),
    html("p", {}, ...verdict(explanation, watched)),
    html(
      "dl",
      {},
      ...facts.map(([name, value]) => html("div", {}, html("dt", { class: "note" }, name), html("dd", {}, value))),
    ),
  );
}

function verdict({ selected, pinned, adds, best_swap: swap, rule }, watched) {
  if (selected)
    return [`Selected${pinned ? ", and pinned" : ""}. It adds `, html("b", {}, figure(adds)), " to the value."];
  const words = ["Not selected. "];
  if (rule) words.push("What keeps it out: ", html("b", {}, rule), ". ");
  if (swap) {
    const effect = swap.gain < 0 ? "lower" : "raise";
    words.push("At best it could replace ", html("q", {}, watched.titleOf(swap.replaces)));
    words.push(`, which would ${effect} the value by `, html("b", {}, figure(Math.abs(swap.gain), 3)), ".");
  }
  return words;
}
