// The list of pools.

import { byId, html, setText, syncChildren } from "./dom.js";
import { count, percent, share } from "./format.js";

const FEW = 8;

export const linkTo = (pool) => `#${new URLSearchParams({ pool })}`;

export function drawPools({ pools, found, count: all }, current) {
  byId("find").hidden = all <= FEW && !byId("find").value;
  syncChildren(byId("pools"), pools, {
    key: (pool) => pool.name,
    create({ name }) {
      const figures = [html("span", { class: "note", title: "Certified ratio" }), html("span", { class: "note" })];
      return html("li", {}, html("a", { href: linkTo(name), title: name }, html("b", {}, name), ...figures));
    },
    update({ firstChild: link }, pool) {
      link.setAttribute("aria-current", pool.name === current ? "page" : "false");
      setText(link.children[1], percent(pool.certified));
      setText(link.children[2], share(pool));
    },
  });
  const unlisted = found > pools.length ? `${count(found - pools.length)} more; search to narrow them.` : "";
  setText(byId("more"), all && !found ? "No pool has that in its name." : unlisted);
}
