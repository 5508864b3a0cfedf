// The items on a plane. A dot's colour is its group, and its size its relevance. Selected items carry their place.

import { byId, html, setText, showTip, svg, syncChildren } from "./dom.js";
import { count, figure } from "./format.js";
import { OTHER } from "./watched.js";

const MARGIN = 16;
const REACH = 18;
const MARKER_RADIUS = 11;
const MOST_NUMBERED = 50;

const plot = byId("map");
const tip = byId("map-tip");
// Where each item is drawn, and from which map at what size.
let spots = new Map();
let drawn = {};
let markers = [];

export function onMapChoice(choose) {
  plot.addEventListener("click", (event) => {
    const spot = nearest(event);
    if (spot) choose(spot.item);
  });
}

export function drawMap(watched, fault) {
  const { map, pool, chosen } = watched;
  const { width, height } = plot.getBoundingClientRect();
  if (map !== drawn.map || width !== drawn.width || height !== drawn.height) {
    drawn = { map, width, height };
    spots = place(map?.points ?? [], width, height);
    drawDots(watched);
    drawLegend(watched);
  }
  drawMarkers(watched, pool.items.length <= MOST_NUMBERED, width, height);

  const ring = byId("ring");
  const spot = markers.find(({ item }) => item === chosen) ?? spots.get(chosen);
  ring.classList.toggle("shown", Boolean(spot));
  if (spot) ring.setAttribute("transform", `translate(${spot.x} ${spot.y})`);
  const sample = map && map.size > spots.size ? `${count(spots.size)} of ${count(map.size)} items; ` : "";
  setText(byId("map-note"), fault ? `Not current: ${fault}` : `${sample}alike items lie close together`);
}

function place(points, width, height) {
  const scale = (field, from, to) => {
    const values = points.map((point) => point[field]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return (point) => from + (to - from) * (high > low ? (point[field] - low) / (high - low) : 0.5);
  };
  const [x, y] = [scale("x", MARGIN, width - MARGIN), scale("y", MARGIN, height - MARGIN)];
  const radius = points.length > 400 ? scale("relevance", 1.2, 2.8) : scale("relevance", 2.5, 7);
  return new Map(points.map((point) => [point.item, { ...point, x: x(point), y: y(point), radius: radius(point) }]));
}

/** One path a colour, since an element a dot would be slow. */
function drawDots(watched) {
  const paths = new Map();
  for (const { item, x, y, radius } of spots.values()) {
    const colour = watched.colourOf(item);
    const [r, across] = [radius.toFixed(1), (2 * radius.toFixed(1)).toFixed(1)];
    const dot = `M${(x - radius).toFixed(1)},${y.toFixed(1)}a${r},${r} 0 1 0 ${across},0a${r},${r} 0 1 0 -${across},0`;
    paths.set(colour, (paths.get(colour) ?? "") + dot);
  }
  byId("dots").replaceChildren(...[...paths].map(([colour, d]) => coloured(svg("path", { d }), colour)));
}

function drawMarkers(watched, numbered, width, height) {
  markers = watched.pool.items.flatMap(({ item }, index) => (spots.has(item) ? [{ ...spots.get(item), index }] : []));
  if (numbered) pushApart(width, height);
  // In reverse, so that the first places lie on top.
  syncChildren(byId("markers"), markers.toReversed(), {
    key: ({ item }) => item,
    create: () => svg("g", {}, svg("circle"), svg("text")),
    update(marker, { item, index, x, y }) {
      coloured(marker, watched.colourOf(item)).style.transform = `translate(${x}px, ${y}px)`;
      marker.firstChild.setAttribute("r", numbered ? MARKER_RADIUS : 5);
      setText(marker.lastChild, numbered ? String(index + 1) : "");
    },
  });
}

/** Nudge markers that overlap, until each number can be read. */
function pushApart(width, height) {
  const within = (value, size) => Math.max(MARKER_RADIUS, Math.min(value, size - MARKER_RADIUS));
  for (let pass = 0; pass < 10; pass++) {
    for (const a of markers) {
      for (const b of markers) {
        const overlap = 2 * MARKER_RADIUS - 2 - Math.hypot(a.x - b.x, a.y - b.y);
        if (a === b || overlap <= 0) continue;
        const angle = a.x === b.x && a.y === b.y ? a.index : Math.atan2(a.y - b.y, a.x - b.x);
        a.x = within(a.x + (Math.cos(angle) * overlap) / 2, width);
        a.y = within(a.y + (Math.sin(angle) * overlap) / 2, height);
      }
    }
  }
}

function drawLegend(watched) {
  const groups = spots.size ? [...watched.colours].sort() : [];
  if ([...spots.keys()].some((item) => watched.colourOf(item) === OTHER)) groups.push(["other", OTHER]);
  byId("groups").replaceChildren(
    ...groups.map(([group, colour]) => html("li", {}, coloured(html("i", { class: "dot" }), colour), group)),
  );
}

function coloured(node, colour) {
  node.style.setProperty("--colour", colour);
  return node;
}

/** The spot under the pointer. A marker wins over the dots that it hides. */
function nearest({ clientX, clientY }) {
  const box = plot.getBoundingClientRect();
  const closest = (among, reach) => {
    let best = null;
    for (const spot of among) {
      const distance = Math.hypot(box.left + spot.x - clientX, box.top + spot.y - clientY);
      if (distance < reach) [best, reach] = [spot, distance];
    }
    return best;
  };
  return closest(markers, MARKER_RADIUS) ?? closest(spots.values(), REACH);
}

plot.addEventListener("pointermove", (event) => {
  const spot = nearest(event);
  plot.classList.toggle("pointing", Boolean(spot));
  tip.hidden = true;
  if (spot) showTip(tip, `${spot.title} · relevance ${figure(spot.relevance, 3)}`, spot.x, spot.y);
});
plot.addEventListener("pointerleave", () => (tip.hidden = true));
