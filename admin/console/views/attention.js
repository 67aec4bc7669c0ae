// What the server has given up on: reports that ran out of retries, and records that it set aside.

/** @import { AbandonedReport, Context, SetAside } from "../types.js" */

import { ask, report } from "../actions.js";
import { change, path } from "../api.js";
import { h } from "../dom.js";
import { count, sentence, size } from "../format.js";
import { paged, SELDOM_MS } from "../live.js";
import { button, card, empty, heading, table, time } from "../widgets.js";

const PAGE_SIZE = 20;

/** @param {Context} context */
export function attention({ identity, signal }) {
  const mayChange = identity.role === "full";
  return [
    heading("Needs attention", "What the server has given up on, and keeps for you to decide"),
    abandonedReports(mayChange, signal),
    setAside(mayChange, signal),
  ];
}

/**
 * @param {boolean} mayChange
 * @param {AbortSignal} signal
 */
function abandonedReports(mayChange, signal) {
  /** @param {string} target */
  async function retry(target) {
    await report(change("POST", target), "The reports are queued again");
    await region.restart();
  }

  async function retryAll() {
    const body = "Each is sent again, with a fresh set of retries.";
    const question = { title: "Retry all abandoned reports?", body, yes: "Retry all", isHarmless: true };
    if (await ask(question)) await retry("abandoned-reports/retry");
  }

  /** @param {AbandonedReport} row */
  function control({ id }) {
    return button("Retry", "retry", () => retry(path`abandoned-reports/${id}/retry`), { class: "small" });
  }

  /** @param {AbandonedReport[]} rows */
  function render(rows) {
    all.hidden = !mayChange;
    return table(rows, ({ id }) => id, [
      {
        title: "Message",
        cell: ({ message }) => h("a", { href: path`#/messages/${message}` }, h("code", {}, message)),
      },
      { title: "VASP", cell: ({ vasp }) => vasp ?? "–" },
      { title: "Reports", class: "number", cell: (row) => count(row.count) },
      { title: "Given up", class: "number minor", cell: ({ at }) => time(at) },
      { title: "Actions", class: "actions", cell: (row) => mayChange && control(row) },
    ]);
  }

  function none() {
    all.hidden = true;
    return empty("check", "No abandoned reports", "A report appears here when its receiver never took it.");
  }

  const all = button("Retry all", "retry", retryAll, { class: "small", hidden: true });
  const source = { target: () => "abandoned-reports", field: "reports", size: PAGE_SIZE };
  const region = paged({ signal, every: SELDOM_MS, ...source, render, none });
  return card("Reports that ran out of retries", all, region.element);
}

/**
 * @param {boolean} mayChange
 * @param {AbortSignal} signal
 */
function setAside(mayChange, signal) {
  /** @param {SetAside} record */
  async function retry({ id }) {
    await report(change("POST", path`set-aside/${id}/retry`), "The record is queued again");
    await region.refresh();
  }

  /** @param {SetAside} record */
  async function discard({ id }) {
    const body = "What it says is lost. This cannot be undone.";
    if (!(await ask({ title: "Discard this record?", body, yes: "Discard record" }))) return;
    await report(change("DELETE", path`set-aside/${id}`), "The record is discarded");
    await region.refresh();
  }

  /** @param {SetAside} record */
  function controls(record) {
    return [
      button("Retry", "retry", () => retry(record), { class: "small" }),
      button("Discard", "bin", () => discard(record), { class: "small danger" }),
    ];
  }

  /** @param {SetAside[]} rows */
  function render(rows) {
    return table(rows, ({ id }) => id, [
      { title: "Cause", cell: ({ cause }) => sentence(cause) },
      { title: "Topic", class: "minor", cell: ({ topic }) => topic },
      { title: "Size", class: "number minor", cell: ({ size_bytes }) => size(size_bytes) },
      { title: "Set aside", class: "number minor", cell: ({ at }) => time(at) },
      { title: "Actions", class: "actions", cell: (record) => mayChange && controls(record) },
    ]);
  }

  const none = () => empty("check", "No records set aside", "A record appears here when it cannot be read or applied.");
  const source = { target: () => "set-aside", field: "records", size: PAGE_SIZE };
  const region = paged({ signal, every: SELDOM_MS, ...source, render, none });
  return card("Records set aside", null, region.element);
}
