// Who changed what.

/** @import { AuditEntry, Context } from "../types.js" */

import { h } from "../dom.js";
import { label } from "../format.js";
import { paged, SELDOM_MS } from "../live.js";
import { empty, heading, stacked, table, time } from "../widgets.js";

const PAGE_SIZE = 25;

/** @param {Context} context */
export function audit({ signal }) {
  const none = () => empty("log", "No changes yet", "Each change through the console or the API is recorded here.");
  const source = { target: () => "audit", field: "entries", size: PAGE_SIZE };
  const region = paged({ signal, every: SELDOM_MS, ...source, render, none });
  return [heading("Audit log", "Every change, newest first"), h("div", { class: "card" }, region.element)];
}

/** @param {AuditEntry[]} entries */
function render(entries) {
  return table(entries, ({ at, action, target }) => `${at} ${action} ${target}`, [
    { title: "Time", cell: ({ at }) => time(at) },
    { title: "Who", cell: ({ actor, address }) => stacked(actor, address) },
    { title: "Action", cell: ({ action }) => h("strong", {}, label(action)) },
    { title: "Target", cell: ({ target }) => h("code", {}, target) },
    { title: "Result", cell: ({ result }) => result },
  ]);
}
