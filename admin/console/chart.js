// A line chart of the overview's samples. The SVG stretches; its labels are HTML and do not.

/** @import { Measure, Sample } from "./types.js" */

import { h, svg, update } from "./dom.js";
import { clock, compact, rate } from "./format.js";

const SIDE = 1000;
const SHORTEST_SPAN_SECONDS = 60;
const FRACTIONS = [0, 0.25, 0.5, 0.75, 1];

/** @typedef {{measure: Measure, title: string}} Series */

/** @type {Map<string, number>} Where the pointer is in each chart, from 0 to 1. It outlives a refresh. */
const pointers = new Map();

/**
 * @param {string} title
 * @param {Series[]} series
 * @param {Sample[]} samples
 */
export function chart(title, series, samples) {
  const last = samples.at(-1);
  const end = last?.at ?? Date.now() / 1000;
  const span = Math.max(SHORTEST_SPAN_SECONDS, end - (samples[0]?.at ?? end));
  const top = roundTop(Math.max(1, ...samples.flatMap((sample) => series.map(({ measure }) => sample[measure]))));
  /** @param {Sample} sample */
  const across = (sample) => 1 - (end - sample.at) / span;

  /** @param {Series} one */
  function line({ measure }) {
    const [first] = samples;
    if (!first) return null;
    const points = samples.map((sample) =>
      [across(sample), 1 - sample[measure] / top].map((fraction) => (fraction * SIDE).toFixed(1)).join(" "),
    );
    const outline = `M${points.join("L")}`;
    return svg(
      "g",
      { class: measure },
      svg("path", { class: "area", d: `${outline}V${SIDE}H${across(first) * SIDE}z` }),
      svg("path", { class: "line", d: outline }),
    );
  }

  function reading() {
    const pointer = pointers.get(title);
    const sample = pointer === undefined ? undefined : samples.find((sample) => across(sample) >= pointer);
    if (!sample) return null;
    const values = series.map(({ measure, title }) =>
      h("div", { class: `key ${measure}` }, title, h("b", {}, rate(sample[measure]))),
    );
    return h(
      "div",
      { class: across(sample) > 0.5 ? "cursor flipped" : "cursor", style: `left: ${across(sample) * 100}%` },
      h("div", { class: "reading" }, h("small", {}, clock(new Date(sample.at * 1000))), values),
    );
  }

  /** @param {Event} event */
  function point(event) {
    const layer = event.currentTarget;
    if (!(event instanceof PointerEvent && layer instanceof Element)) return;
    const { left, width } = layer.getBoundingClientRect();
    if (event.type === "pointerleave") pointers.delete(title);
    else pointers.set(title, (event.clientX - left) / width);
    update(layer, reading());
  }

  const grid = FRACTIONS.map((fraction) => `M0 ${fraction * SIDE}H${SIDE}`).join("");
  const latest = series.map(({ measure, title }) => `${title} ${rate(last?.[measure] ?? 0)}`).join(", ");
  const values = FRACTIONS.map((fraction) => h("span", {}, compact(top * (1 - fraction))));
  const times = [1, 0.5, 0].map((fraction) => h("span", {}, clock(new Date((end - span * fraction) * 1000))));
  return h(
    "div",
    { class: "chart", role: "img", "aria-label": `${title}. Latest: ${latest}` },
    h("div", { class: "values" }, values),
    h(
      "div",
      { class: "plot" },
      svg(
        "svg",
        { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none" },
        svg("path", { class: "rules", d: grid }),
        series.map(line).reverse(),
      ),
      h("div", { class: "pointer", onpointermove: point, onpointerleave: point }, reading()),
    ),
    h("div", { class: "times" }, times),
  );
}

/** @param {Series[]} series */
export function legend(series) {
  const keys = series.map(({ measure, title }) => h("span", { class: `key ${measure}` }, title));
  return h("div", { class: "legend" }, keys);
}

/**
 * The least value from `highest` on whose quarters are round numbers.
 * @param {number} highest
 */
function roundTop(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest));
  return unit * ([1, 1.2, 1.6, 2, 2.4, 4, 6, 8].find((step) => step * unit >= highest) ?? 10);
}
