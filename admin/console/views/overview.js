// Is it healthy? Problems, rates, backlog, links and the newest campaigns on one page.

/** @import { Series } from "../chart.js" */
/** @import { Context, Measure, Message, Overview, Process, Sample } from "../types.js" */

import { get, getPage } from "../api.js";
import { chart, legend } from "../chart.js";
import { h, update } from "../dom.js";
import { count, counted, duration, rate, secondsSince, sentence } from "../format.js";
import { live, OFTEN_MS } from "../live.js";
import { badge, card, empty, heading, notice, select, table, tile } from "../widgets.js";
import { messageTable } from "./campaigns.js";
import { links } from "./links.js";

const AVERAGE_SECONDS = 10;
const SPANS_MINUTES = [1, 5, 10];
const CAMPAIGNS_SHOWN = 5;

/** @type {Series[]} */
const THROUGHPUT = [
  { measure: "notified", title: "Notified" },
  { measure: "retrieved", title: "Retrieved" },
  { measure: "reported", title: "Reported" },
  { measure: "accepted", title: "Accepted" },
];
/** @type {Series[]} */
const BACKLOG = [{ measure: "backlog", title: "Waiting" }];

/** @param {Context} context */
export function overview(context) {
  const { signal } = context;
  const processes = h("div");
  const choices = SPANS_MINUTES.map(
    (minutes) => /** @type {[string, string]} */ ([`${minutes}`, `Last ${minutes} min`]),
  );
  const span = select({ "aria-label": "Span of the charts", onchange: () => health.refresh() }, choices, "5");
  /**
   * @param {Overview} state
   * @returns {HTMLElement}
   */
  function render(state) {
    update(processes, card("Processes", null, processTable(state.processes)));
    return figures(state, 60 * Number(span.value));
  }
  const health = live({ signal, every: OFTEN_MS, load: () => get("overview"), render });
  const newest = live({
    signal,
    every: 2 * OFTEN_MS,
    load: () => getPage("messages?campaigns=true", "messages", CAMPAIGNS_SHOWN),
    render: newestCampaigns,
  });
  return [
    heading("Overview", "Live, over all processes", span),
    health.element,
    card("Links", null, links(context)),
    card("Newest campaigns", h("a", { href: "#/campaigns" }, "All campaigns"), newest.element),
    processes,
  ];
}

/**
 * @param {Overview} state
 * @param {number} spanSeconds
 */
function figures(state, spanSeconds) {
  const { backlog } = state;
  const samples = latest(state.samples, spanSeconds);
  const oldest = backlog.oldest_seconds > 0 ? `oldest for ${duration(backlog.oldest_seconds)}` : "waiting to be sent";
  return h(
    "div",
    { class: "stack" },
    verdict(state),
    h(
      "div",
      { class: "tiles" },
      tile("Accepted", average(samples, "accepted"), "messages a second"),
      tile("Notified", average(samples, "notified"), "recipients a second"),
      tile("Retrieved", average(samples, "retrieved"), "recipients a second"),
      tile("Backlog", count(backlog.tasks), oldest),
    ),
    h(
      "div",
      { class: "columns wide-narrow" },
      card("Throughput a second", legend(THROUGHPUT), chart("Throughput a second", THROUGHPUT, samples)),
      card("Backlog", legend(BACKLOG), chart("Backlog", BACKLOG, samples)),
    ),
  );
}

/** @param {Overview} state */
function verdict({ problems, processes, mode }) {
  if (problems.length > 0) {
    const items = problems.map((problem) => h("li", {}, sentence(problem)));
    return notice("bad", "warning", h("strong", {}, counted(problems.length, "problem")), h("ul", {}, items));
  }
  const ready = processes.filter((process) => process.ready).length;
  const detail = `${ready} of ${counted(processes.length, "process", "processes")} ready, on the ${mode} store`;
  return notice("good", "check", h("strong", {}, "Healthy"), h("span", { class: "aside" }, detail));
}

/**
 * @param {Sample[]} samples
 * @param {Measure} measure
 */
function average(samples, measure) {
  const recent = latest(samples, AVERAGE_SECONDS);
  return rate(recent.reduce((sum, sample) => sum + sample[measure], 0) / Math.max(1, recent.length));
}

/**
 * @param {Sample[]} samples
 * @param {number} seconds
 */
function latest(samples, seconds) {
  const end = samples.at(-1)?.at ?? 0;
  return samples.filter(({ at }) => end - at <= seconds);
}

/** @param {{rows: Message[]}} page */
function newestCampaigns({ rows }) {
  return rows.length > 0 ? messageTable(rows) : empty("send", "No recent campaigns", "They appear here once accepted.");
}

/** @param {Process[]} processes */
function processTable(processes) {
  return table(processes, ({ name }) => name, [
    { title: "Process", cell: ({ name }) => h("strong", {}, name) },
    { title: "State", cell: ({ ready }) => (ready ? badge("Ready", "good") : badge("Not ready", "bad")) },
    { title: "Roles", cell: ({ roles }) => roles.join(", ") },
    { title: "Version", class: "minor", cell: ({ version }) => version },
    { title: "Up for", class: "number", cell: ({ started_at }) => duration(secondsSince(started_at)) },
  ]);
}
