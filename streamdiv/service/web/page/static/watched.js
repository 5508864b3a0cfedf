// All that the page knows of the pool on show.

import { align } from "./align.js";

const KEPT_SAMPLES = 900;
const COLOURS = 8;

export const OTHER = "var(--other)";

const topLevel = (group) => group?.split("/")[0];

export class Watched {
  /** The daemon's time and the pool's state at the last answer. `pool` is null if there is no such pool. */
  now = 0;
  pool = null;
  samples = [];
  /** The map, with its points by item. */
  map = null;
  points = new Map();
  /** By top-level group. A group keeps its colour while it is on the map. */
  colours = new Map();
  /** The item being explained. */
  chosen = null;

  constructor(name) {
    this.name = name;
  }

  get since() {
    return this.samples.at(-1)?.time ?? 0;
  }

  takePool({ now, pool }) {
    if (!pool || pool.seq < this.pool?.seq) this.#forget();
    this.now = now;
    this.pool = pool;
    if (!pool?.samples.length) return;
    const earlier = this.samples.filter((sample) => sample.time < pool.samples[0].time);
    this.samples = [...earlier, ...pool.samples].slice(-KEPT_SAMPLES);
  }

  takeMap(map) {
    align(map.points, this.points);
    this.map = map;
    this.points = new Map(map.points.map((point) => [point.item, point]));
    this.#colourGroups();
  }

  colourOf(item) {
    return this.colours.get(topLevel(this.points.get(item)?.group)) ?? (this.colours.size ? OTHER : "var(--c0)");
  }

  titleOf(item) {
    return (this.pool?.items.find((each) => each.item === item) ?? this.points.get(item))?.title ?? item;
  }

  #forget() {
    this.samples = [];
    this.map = null;
    this.points = new Map();
  }

  #colourGroups() {
    const sizes = new Map();
    for (const { group } of this.map.points) {
      if (group) sizes.set(topLevel(group), (sizes.get(topLevel(group)) ?? 0) + 1);
    }
    for (const group of this.colours.keys()) if (!sizes.has(group)) this.colours.delete(group);
    const used = new Set(this.colours.values());
    const free = Array.from({ length: COLOURS }, (_, number) => `var(--c${number})`).filter((each) => !used.has(each));
    for (const [group] of [...sizes].sort((a, b) => b[1] - a[1])) {
      if (free.length && !this.colours.has(group)) this.colours.set(group, free.shift());
    }
  }
}
