// Four figures, each with a small plot of its recent past.

import { timeWindow } from "./chart.js";
import { byId, html, setText, svg, syncChildren } from "./dom.js";
import { count, duration, figure, percent } from "./format.js";

const RECENT_SECONDS = 10;
const STEPS = 30;

const total = (samples, field) => samples.reduce((sum, sample) => sum + sample[field], 0);
const ratio = ({ value, bound }) => (value >= bound ? 1 : value > 0 ? value / bound : 0);

// `measure` gives the figure for some samples that span `seconds`, or NaN if they do not tell.
const TILES = [
  {
    id: "certified",
    title: "Certified ratio",
    // It holds between selections, and is not plotted from zero.
    level: true,
    measure: (samples) => (samples.length ? ratio(samples.at(-1)) : NaN),
    show: (_, pool) => percent(pool.certified),
    note: () => "proven share of the best",
  },
  {
    id: "rate",
    title: "Change rate",
    measure: (samples, seconds) => total(samples, "changes") / seconds,
    show: (rate) => `${figure(rate, 2)} /s`,
    note: () => `over the last ${RECENT_SECONDS} s`,
  },
  {
    id: "delay",
    title: "Delay",
    ofRounds: true,
    measure: (samples) => (total(samples, "rounds") ? Math.max(...samples.map((sample) => sample.delay)) : NaN),
    show: duration,
    note: () => "longest, until published",
  },
  {
    id: "budget",
    title: "Budget used",
    ofRounds: true,
    measure: (samples) =>
      total(samples, "rounds") ? total(samples, "evaluations") / (total(samples, "budget") || 1) : NaN,
    show: percent,
    note: (samples) => `${count(total(samples, "evaluations") / total(samples, "rounds"))} evaluations/round`,
  },
];

export function drawTiles(watched, span) {
  const { samples, pool, now } = watched;
  const between = (from, to) => samples.filter(({ time }) => time >= from && time < to);
  const from = Math.max(Math.floor(now) - RECENT_SECONDS + 1, samples[0]?.time ?? 0);
  const recent = between(from, Infinity);
  // Whole seconds only, or the last step would dip.
  const [start] = timeWindow(watched, span);
  const step = Math.ceil((now - start) / STEPS);
  const steps = [];
  for (let end = Math.floor(now / step) * step; end - step >= start; end -= step) steps.unshift(end - step);

  syncChildren(byId("tiles"), TILES, {
    key: (tile) => tile.id,
    create: ({ id, title }) =>
      html(
        "section",
        { id, class: "card tile" },
        html("h2", {}, title),
        html("b"),
        html("p", { class: "note" }),
        svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true }),
      ),
    update({ children: [, number, note, plot] }, tile) {
      // An idle pool goes on showing its last rounds.
      const idle = tile.ofRounds && !total(recent, "rounds");
      const used = idle ? samples.filter((sample) => sample.rounds).slice(-1) : recent;
      const known = !tile.ofRounds || used.length;
      setText(number, known ? tile.show(tile.measure(used, Math.max(1, now - from)), pool) : "–");
      setText(
        note,
        known ? tile.note(used) : pool.size === null ? "known only to the pool's worker" : "no round seen yet",
      );
      const past = steps.map((time) =>
        time < samples[0]?.time ? NaN : tile.measure(between(tile.level ? 0 : time, time + step), step),
      );
      plot.replaceChildren(...sparkline(past, !tile.level));
    },
  });
}

function sparkline(values, fromZero) {
  const points = values
    .map((value, index) => [(100 * index) / (values.length - 1), value])
    .filter(([, value]) => isFinite(value));
  if (points.length < 2) return [];
  const high = Math.max(...points.map(([, value]) => value));
  // At least a twentieth of range, so that noise in a ratio does not look like a fall.
  const low = fromZero ? 0 : Math.min(high - 0.05, ...points.map(([, value]) => value));
  const line = points.map(([x, value]) => `${x},${100 - (100 * (value - low)) / (high - low || 1)}`).join("L");
  const area = `M${points[0][0]},100L${line}V100Z`;
  return [svg("path", { class: "area", d: area }), svg("path", { class: "line", d: `M${line}` })];
}
