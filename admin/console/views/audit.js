// Who changed what.

/** @import { AuditEntry, Context } from "../types.js" */
/** @import { Tone } from "../widgets.js" */

import { h } from "../dom.js";
import { label } from "../format.js";
import { paged, SELDOM_MS } from "../live.js";
import { badge, empty, heading, stacked, table, time } from "../widgets.js";

const PAGE_SIZE = 25;
/** @type {Record<string, string>} */
const ACTORS = { full: "Operator", read_only: "Read-only token", signal: "SIGHUP" };
/** @type {Record<string, Tone>} */
const TONES = { ok: "good", refused: "warn", failed: "bad" };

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
    { title: "When and who", cell: (entry) => stacked(time(entry.at), who(entry)) },
    { title: "Change", cell: ({ action, target }) => stacked(h("strong", {}, action), h("bdi", {}, target)) },
    {
      title: "Result",
      cell: ({ result }) => badge(result === "ok" ? "Done" : label(result), TONES[result] ?? "quiet"),
    },
    { title: "Detail", class: "minor", cell: ({ detail }) => h("bdi", {}, detail) },
  ]);
}

/** @param {AuditEntry} entry */
function who({ actor, address }) {
  return [ACTORS[actor] ?? actor.replace("vasp:", "VASP "), address && ` at ${address}`];
}
