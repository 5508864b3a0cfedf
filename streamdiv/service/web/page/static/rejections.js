// The latest changes that were set aside, with the reason and how each began.

import { byId, html, syncChildren } from "./dom.js";
import { clock } from "./format.js";

export function drawRejections(rejections, current) {
  byId("no-rejections").hidden = rejections.length > 0;
  syncChildren(byId("rejections"), rejections, {
    key: (rejection) => JSON.stringify([current, rejection]),
    create: ({ time, reason, pool, excerpt }) =>
      html(
        "li",
        {},
        html("span", { class: "note" }, clock(time)),
        html("span", { class: "reason" }, reason),
        html("span", { class: "note" }, pool === current ? "" : (pool ?? "no pool")),
        html("code", {}, excerpt),
      ),
  });
}
