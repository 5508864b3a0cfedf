// The pool's items, searched and in pages. A search reads the whole pool, so the list is fetched only when asked for.

import { actionsFor, offer } from "./actions.js";
import { ask, reasonOf } from "./api.js";
import { byId, html, setText, syncChildren } from "./dom.js";
import { count, figure, roughly } from "./format.js";
import { cell } from "./selection.js";

const PAGE = 8;
const TYPING_MS = 200;

export class Catalogue {
  #pool = "";
  #offset = 0;
  #turn = 0;

  constructor() {
    let timer;
    byId("search").addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(() => this.load(0), TYPING_MS);
    });
    byId("refresh").addEventListener("click", () => this.load());
    byId("previous").addEventListener("click", () => this.load(Math.max(0, this.#offset - PAGE)));
    byId("next").addEventListener("click", () => this.load(this.#offset + PAGE));
  }

  open(pool) {
    this.#pool = pool;
    this.#offset = 0;
    this.#turn++;
    byId("search").value = "";
    this.#draw({ items: [], total: 0 }, "");
  }

  async load(offset = this.#offset) {
    const turn = ++this.#turn;
    const query = { pool: this.#pool, offset, limit: PAGE, search: byId("search").value.trim() };
    const { answer, error } = await ask("page/items", query).then(
      (answer) => ({ answer }),
      (error) => ({ error }),
    );
    if (turn !== this.#turn) return;
    if (error) return this.#draw({ items: [], total: 0 }, `Not listed: ${reasonOf(error)}.`);
    if (offset && !answer.items.length) return this.load(0);
    this.#offset = offset;
    const range = `${count(offset + 1)} to ${count(offset + answer.items.length)} of ${count(answer.total)}`;
    this.#draw(answer, answer.total ? `${range}, most relevant first` : "No item matches.");
  }

  #draw({ items, total }, note) {
    syncChildren(byId("found"), items, {
      key: ({ item }) => item,
      create: ({ item }) =>
        html(
          "li",
          {},
          html("button", { type: "button", class: "row", "data-item": item }, cell("title"), cell("note")),
          html("div", { class: "controls" }),
        ),
      update({ children: [button, actions] }, entry) {
        button.title = `${entry.title}\n${describe(entry)}`;
        button.classList.toggle("out", entry.ineligible !== null);
        setText(button.firstChild, entry.title);
        setText(button.lastChild, describe(entry));
        offer(actions, actionsFor(entry));
      },
    });
    setText(byId("found-count"), note);
    byId("previous").disabled = !this.#offset;
    byId("next").disabled = this.#offset + PAGE >= total;
  }
}

function describe({ relevance, age, group, facets, pinned, selected, ineligible }) {
  return [
    pinned && "pinned",
    ineligible ?? (selected && "on show"),
    `relevance ${figure(relevance, 3)}`,
    age !== null && `${roughly(Math.max(0, age))} old`,
    group,
    ...Object.entries(facets).map(([name, values]) => `${name}: ${[values].flat().join(", ")}`),
  ]
    .filter(Boolean)
    .join(" · ");
}
