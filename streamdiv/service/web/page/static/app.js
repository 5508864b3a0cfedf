// Joins the daemon's answers to the panels. The address's fragment names the pool on show.

import { onAction } from "./actions.js";
import { Poll, Refused } from "./api.js";
import { drawChart } from "./chart.js";
import { byId } from "./dom.js";
import { drawExplanation, drawUnexplained } from "./explanation.js";
import { drawHeader, drawStatus } from "./header.js";
import { drawMap, onMapChoice } from "./map.js";
import { drawPools, linkTo } from "./pools.js";
import { drawRejections } from "./rejections.js";
import { drawSelection, onRowChoice } from "./selection.js";
import { Steering } from "./steering.js";
import { drawTiles } from "./tiles.js";
import { askForToken, onToken } from "./token.js";
import { Watched } from "./watched.js";

let watched;
// The `seq` at which the chosen item was explained.
let explained = null;
let noPools = false;
const status = { paused: false, fault: null, troubles: {}, mapFault: null };

const steering = new Steering(() => status.paused, changed);

const poolsPoll = new Poll({
  path: "pools",
  every: 1000,
  query: () => !status.paused && { find: byId("find").value },
  answered(answer) {
    if (!watched.name && answer.oldest) location.replace(linkTo(answer.oldest));
    noPools = !answer.oldest;
    status.troubles = answer.troubles;
    drawPools(answer, watched.name);
  },
  failed,
});

const poolPoll = new Poll({
  path: "pool",
  every: 400,
  query: () => !status.paused && (watched.name || noPools) && { pool: watched.name, since: watched.since },
  answered(answer) {
    const first = !watched.pool;
    status.fault = null;
    watched.takePool(answer);
    if (first && watched.pool) {
      mapPoll.restart();
      steering.open(watched);
    }
    drawRejections(answer.rejections, watched.name);
    draw();
  },
  failed,
});

const mapPoll = new Poll({
  path: "map",
  every: 1000,
  query: () => !status.paused && watched.pool && watched.pool.seq !== watched.map?.seq && { pool: watched.name },
  answered(answer) {
    status.mapFault = null;
    watched.takeMap(answer);
    draw();
  },
  failed(error) {
    if (error instanceof Refused) status.mapFault = error.message;
  },
});

const itemPoll = new Poll({
  path: "item",
  every: 2000,
  query() {
    if (!watched.pool || watched.chosen === null || explained === watched.pool.seq) return null;
    explained = watched.pool.seq;
    return { pool: watched.name, item: watched.chosen };
  },
  answered: (answer) => drawExplanation(answer, watched),
  failed(error) {
    explained = null;
    if (!(error instanceof Refused)) return;
    if (error.status === 404) watched.chosen = null;
    drawUnexplained(error.message);
  },
});

function failed(error) {
  if (error.status === 401) askForToken();
  else
    status.fault = error instanceof Refused ? `The request failed: ${error.message}.` : "The daemon does not answer.";
  drawStatus(status, watched);
}

function draw() {
  drawStatus(status, watched);
  drawHeader(watched);
  if (!watched.pool) return;
  const span = Number(byId("span").value);
  drawSelection(watched);
  if (steering.shown) return steering.draw();
  drawTiles(watched, span);
  drawChart(watched, span);
  drawMap(watched, status.mapFault);
}

function choose(item) {
  watched.chosen = item;
  explained = null;
  itemPoll.restart();
  draw();
  byId("why").scrollIntoView({ block: "nearest" });
}

function setPaused(paused) {
  status.paused = paused;
  for (const poll of [poolPoll, poolsPoll, mapPoll]) poll.restart();
  drawStatus(status, watched);
}

function setView(steer) {
  byId("watch").setAttribute("aria-pressed", !steer);
  byId("steer").setAttribute("aria-pressed", steer);
  steering.show(steer);
  draw();
}

/** Show the effect of a change from this page at once, even if the page was paused. */
function changed() {
  explained = null;
  setPaused(false);
  itemPoll.restart();
  steering.refresh();
}

function open() {
  watched = new Watched(new URLSearchParams(location.hash.slice(1)).get("pool") ?? "");
  status.mapFault = null;
  steering.open(watched);
  drawUnexplained();
  itemPoll.restart();
  setPaused(false);
}

onToken(() => setPaused(false));
onRowChoice(choose);
onMapChoice(choose);
onAction(() => watched.name, changed);
byId("watch").addEventListener("click", () => setView(false));
byId("steer").addEventListener("click", () => setView(true));
byId("lookup").addEventListener("submit", (event) => {
  event.preventDefault();
  choose(byId("item").value);
});
byId("pause").addEventListener("click", () => setPaused(!status.paused));
byId("find").addEventListener("input", () => setPaused(false));
byId("span").addEventListener("change", draw);
addEventListener("resize", () => watched.now && draw());
addEventListener("hashchange", open);
open();
