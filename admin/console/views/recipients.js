// The recipients of one message, a page at a time, and their export.

/** @import { Message, Recipient } from "../types.js" */

import { download } from "../actions.js";
import { path, withQuery } from "../api.js";
import { h } from "../dom.js";
import { label, sentence } from "../format.js";
import { paged, SELDOM_MS } from "../live.js";
import { STATUS_TONES, statusBadge } from "../progress.js";
import { button, card, empty, select, table } from "../widgets.js";

const PAGE_SIZE = 10;

/**
 * @param {Message} message
 * @param {AbortSignal} signal
 */
export function recipients({ id }, signal) {
  const target = path`messages/${id}/recipients`;
  /** @type {[string, string][]} */
  const statuses = Object.keys(STATUS_TONES).map((status) => [status, label(status)]);
  const filter = select({ "aria-label": "Status", onchange: () => region.restart() }, [
    ["", "Any status"],
    ...statuses,
  ]);
  const region = paged({
    signal,
    every: SELDOM_MS,
    target: () => withQuery(target, { status: filter.value }),
    field: "recipients",
    size: PAGE_SIZE,
    render,
    none: () => empty("person", "No recipients", filter.value ? "None has this status." : "They are yet to be queued."),
  });

  async function save() {
    exporter.disabled = true;
    await download(`${target}.csv`, `${id}.csv`);
    exporter.disabled = false;
  }

  const exporter = button("Export all as CSV", "download", save);
  return card("Recipients", h("div", { class: "buttons" }, filter, exporter), region.element);
}

/** @param {Recipient[]} rows */
function render(rows) {
  return table(rows, ({ address }) => address, [
    { title: "Address", cell: ({ address }) => h("a", { href: withQuery("#/search", { number: address }) }, address) },
    { title: "Status", cell: ({ status }) => statusBadge(status) },
    { title: "Why", class: "minor", cell: (row) => sentence(row.waiting_for ?? row.explanation ?? "") },
  ]);
}
