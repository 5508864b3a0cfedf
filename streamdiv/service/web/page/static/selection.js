// The selected items in their published order, and those that left.

import { byId, html, setText, syncChildren } from "./dom.js";
import { ago, count, figure } from "./format.js";

// For so many seconds, an item that entered is highlighted, and then only marked.
const NEW_SECONDS = 4;
const MARKED_SECONDS = 60;
const MOST_LEFT = 3;
const LONG = 12;

export function onRowChoice(choose) {
  document.querySelector(".columns").addEventListener("click", ({ target }) => {
    const row = target.closest(".row");
    if (row) choose(row.dataset.item);
  });
}

export const row = (item, ...cells) =>
  html("li", {}, html("button", { type: "button", class: "row", "data-item": item }, ...cells));
export const cell = (kind, text = "") => html("span", { class: kind }, text);

export function drawSelection(watched) {
  const { pool, now, points, map, chosen } = watched;
  const relevances = [...points.values()].map((point) => point.relevance);
  const [low, high] = [Math.min(0, ...relevances), Math.max(...relevances)];

  syncChildren(byId("items"), pool.items, {
    key: ({ item }) => item,
    create: ({ item }) => row(item, cell("place"), cell("title"), cell("mark"), cell("bar")),
    update({ firstChild: button }, { item, title, entered }, index) {
      const [place, name, mark, bar] = button.children;
      const age = entered === null ? Infinity : now - entered;
      const relevance = points.get(item)?.relevance;
      button.classList.toggle("new", age < NEW_SECONDS);
      button.setAttribute("aria-pressed", item === chosen);
      button.title = title;
      place.style.setProperty("--colour", watched.colourOf(item));
      setText(place, String(index + 1));
      setText(name, title);
      setText(mark, age < NEW_SECONDS ? "entered" : age < MARKED_SECONDS ? `+ ${ago(age)}` : "");
      bar.title = relevance === undefined ? "" : `Relevance ${figure(relevance)}`;
      bar.style.setProperty("--share", `${(100 * (relevance - low)) / (high - low) || 0}%`);
    },
  });
  document.body.classList.toggle("long", pool.items.length > LONG);
  byId("no-items").hidden = pool.items.length > 0;

  syncChildren(byId("left"), pool.left.slice(0, MOST_LEFT), {
    key: ({ item }) => item,
    create: ({ item, title }) => row(item, cell("place", "−"), cell("title", title), cell("note")),
    update: ({ firstChild: button }, { time }) => setText(button.lastChild, ago(now - time)),
  });

  const top = new Set(map?.top);
  const unlike = pool.items.filter(({ item }) => !top.has(item)).length;
  setText(byId("versus"), top.size ? `${count(unlike)} not in the plain top ${count(top.size)} by relevance` : "");
}
