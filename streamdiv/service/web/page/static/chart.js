// The value and its bound over time. Both hold from one selection to the next, so they are drawn as steps.

import { byId, setText, showTip, svg } from "./dom.js";
import { clock, figure } from "./format.js";

const LEAST_SECONDS = 30;
const TOP = 6;
const RIGHT = 2;
const BOTTOM = 20;
const DIGIT_WIDTH = 7;
const TIME_LABEL_WIDTH = 76;

const chart = byId("chart");
const tip = byId("chart-tip");
let sampleAt = () => null;

/** The first and last time on show: `span`, or less while there is less to show. */
export function timeWindow({ samples, now }, span) {
  const known = now - (samples[0]?.time ?? now);
  return [now - Math.min(span, Math.max(known, LEAST_SECONDS)), now];
}

export function drawChart(watched, span) {
  const { pool } = watched;
  setText(byId("value"), figure(pool.value, 5));
  setText(byId("bound"), figure(pool.bound, 5));
  const terms = `quality ${figure(pool.quality)} + λ ${figure(pool.lambda)} × dispersion ${figure(pool.dispersion)}`;
  setText(byId("terms"), `value = ${terms}`);

  const [start, end] = timeWindow(watched, span);
  const samples = watched.samples.slice(
    Math.max(
      0,
      watched.samples.findLastIndex(({ time }) => time <= start),
    ),
  );
  if (!samples.length) return chart.replaceChildren();
  const { width, height } = chart.getBoundingClientRect();
  const levels = roundLevels(
    Math.min(...samples.map((each) => each.value)),
    Math.max(...samples.map((each) => each.bound)),
  );
  const labels = levels.map((level) => figure(level, 6));
  const left = 8 + DIGIT_WIDTH * Math.max(...labels.map((label) => label.length));
  const x = (time) => left + ((width - left - RIGHT) * (Math.max(time, start) - start)) / (end - start);
  const y = (value) => TOP + ((height - TOP - BOTTOM) * (levels.at(-1) - value)) / (levels.at(-1) - levels[0]);
  const steps = (field) =>
    samples.flatMap((sample, index) =>
      [sample.time, samples[index + 1]?.time ?? end].map(
        (time) => `${x(time).toFixed(1)},${y(sample[field]).toFixed(1)}`,
      ),
    );
  const [value, bound] = [steps("value"), steps("bound")];

  chart.replaceChildren(
    ...levels.flatMap((level, index) => [
      svg("path", { class: "grid", d: `M${left},${Math.round(y(level)) + 0.5}H${width}` }),
      svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, labels[index]),
    ]),
    ...roundTimes(start, end, (width - left) / TIME_LABEL_WIDTH)
      .filter((time) => x(time) > 28 && x(time) < width - 28)
      .map((time) => svg("text", { x: x(time), y: height - 3, "text-anchor": "middle" }, clock(time))),
    svg("polygon", { class: "gap", points: [...value, ...bound.toReversed()].join(" ") }),
    svg("polyline", { class: "bound", points: bound.join(" ") }),
    svg("polyline", { class: "value", points: value.join(" ") }),
  );
  sampleAt = (offset) => samples.findLast(({ time }) => x(time) <= offset);
}

/** A few round numbers, from at most `low` to at least `high`. */
function roundLevels(low, high) {
  const least = Math.max(high - low, Math.abs(high) * 1e-3, 1e-12) / 4;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10, 20].find((factor) => factor * power >= least);
  const first = Math.floor(low / step);
  const length = Math.max(2, Math.ceil(high / step) - first + 1);
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function roundTimes(start, end, most) {
  const step = [5, 10, 15, 30, 60, 120, 300].find((seconds) => (end - start) / seconds <= most) ?? 600;
  const first = Math.ceil(start / step);
  return Array.from({ length: Math.floor(end / step) - first + 1 }, (_, index) => (first + index) * step);
}

chart.addEventListener("pointermove", (event) => {
  const box = chart.getBoundingClientRect();
  const sample = sampleAt(event.clientX - box.left);
  tip.hidden = true;
  if (!sample) return;
  const text = `${clock(sample.time)} · value ${figure(sample.value, 5)} · bound ${figure(sample.bound, 5)}`;
  showTip(tip, text, event.clientX - box.left, event.clientY - box.top);
});
chart.addEventListener("pointerleave", () => (tip.hidden = true));
