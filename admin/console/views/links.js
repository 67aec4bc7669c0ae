// The health of links and callbacks, and the switch that suspends a link.

/** @import { Context, Link } from "../types.js" */
/** @import { Tone } from "../widgets.js" */

import { ask, report } from "../actions.js";
import { change, get, path } from "../api.js";
import { h } from "../dom.js";
import { count, duration, label, rate, secondsSince } from "../format.js";
import { live, OFTEN_MS } from "../live.js";
import { badge, button, empty, stacked, table } from "../widgets.js";

/** @type {Record<Link["state"], Tone>} In the order of urgency. */
const TONES = { down: "bad", suspended: "warn", up: "good", idle: "quiet" };
/** @type {Record<string, string>} */
const KINDS = { smpp: "SMPP", sendsms: "sendsms", mm4: "MM4", email: "E-mail", callback: "VASP callback" };

/** @param {Context} context */
export function links({ identity, signal }) {
  /** @param {Link} link */
  async function suspend({ name }) {
    const body = "Nothing is sent over it until it is resumed. Its messages wait, and may expire.";
    if (!(await ask({ title: `Suspend ${name}?`, body, yes: "Suspend link" }))) return;
    await report(change("POST", path`links/${name}/suspend`), `Suspended ${name}`);
    await region.refresh();
  }

  /** @param {Link} link */
  async function resume({ name }) {
    await report(change("POST", path`links/${name}/resume`), `Resumed ${name}`);
    await region.refresh();
  }

  /** @param {Link} link */
  function control(link) {
    return link.state === "suspended"
      ? button("Resume", "play", () => resume(link), { class: "small", "aria-label": `Resume ${link.name}` })
      : button("Suspend", "pause", () => suspend(link), { class: "small", "aria-label": `Suspend ${link.name}` });
  }

  /** @param {{links: Link[], callbacks: Link[]}} answer */
  function render({ links, callbacks }) {
    // A carrier may have hundreds of VASPs, most of them silent.
    const active = callbacks.filter((callback) => callback.state !== "idle" || callback.waiting > 0);
    const order = Object.keys(TONES);
    active.sort((one, other) => order.indexOf(one.state) - order.indexOf(other.state));
    const rows = [...links, ...active];
    if (rows.length === 0) return empty("pulse", "No links", "Add a [[link]] to the configuration.");
    return table(rows, ({ kind, name }) => `${kind} ${name}`, [
      {
        title: "Link",
        cell: ({ name, kind }) => [h("strong", {}, name), h("span", { class: "aside" }, KINDS[kind] ?? kind)],
      },
      { title: "State", cell: state },
      { title: "Sent a second", class: "number minor", cell: sending },
      { title: "Waiting", class: "number", cell: ({ waiting }) => count(waiting) },
      {
        title: "Oldest",
        class: "number minor",
        cell: (link) => (link.oldest_seconds > 0 ? duration(link.oldest_seconds) : "–"),
      },
      {
        title: "Actions",
        class: "actions",
        cell: (link) => identity.role === "full" && links.includes(link) && control(link),
      },
    ]);
  }

  const region = live({ signal, every: OFTEN_MS, load: () => get("links"), render });
  return region.element;
}

/** @param {Link} link */
function state(link) {
  const since = link.since && h("span", { class: "aside minor" }, `for ${duration(secondsSince(link.since))}`);
  const error = link.last_error && (link.state === "down" ? link.last_error : `Last error: ${link.last_error}`);
  return stacked([badge(label(link.state), TONES[link.state]), since], error);
}

/** @param {Link} link */
function sending({ sent_per_second, rate_limit }) {
  return [rate(sent_per_second), rate_limit !== null && h("span", { class: "muted" }, ` of ${count(rate_limit)}`)];
}
