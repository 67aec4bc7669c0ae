// Campaigns and single messages, newest first. The filters live in the address, so that it can be shared.

/** @import { Context, Message } from "../types.js" */

import { path, withQuery } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { OFTEN_MS, paged } from "../live.js";
import { progressBar, progressText, stateBadge, subjectOf, timeLeft } from "../progress.js";
import { empty, field, heading, select, stacked, table, time } from "../widgets.js";

const PAGE_SIZE = 20;

/** @param {Context} context */
export function campaigns({ identity, vasps, query, signal }) {
  const show = select(
    {},
    [
      ["", "Campaigns"],
      ["all", "All messages"],
    ],
    query.get("show"),
  );
  /** @type {[string, string][]} */
  const senders = vasps.map((id) => [id, id]);
  const vasp = select({}, [["", "All"], ...senders], query.get("vasp"));
  const from = h("input", { type: "datetime-local", value: query.get("from") });
  const to = h("input", { type: "datetime-local", value: query.get("to") });

  const region = paged({
    signal,
    every: 2 * OFTEN_MS,
    target: () =>
      withQuery("messages", { campaigns: show.value ? null : "true", vasp: vasp.value, from: utc(from), to: utc(to) }),
    field: "messages",
    size: PAGE_SIZE,
    render: messageTable,
    none: () =>
      empty("send", show.value ? "No messages" : "No campaigns", "Nothing that is stored matches the filters."),
  });

  function onchange() {
    const filters = { show: show.value, vasp: vasp.value, from: from.value, to: to.value };
    history.replaceState(null, "", withQuery("#/campaigns", filters));
    region.restart();
  }

  const filters = h(
    "div",
    { class: "filters", role: "search", onchange },
    field("Show", show),
    identity.role !== "vasp" && field("VASP", vasp),
    field("Accepted from", from),
    field("Accepted until", to),
  );
  return [
    heading("Campaigns", "How far each has come, newest first"),
    h("div", { class: "card" }, filters, region.element),
  ];
}

/** @param {Message[]} messages */
export function messageTable(messages) {
  return table(messages, ({ id }) => id, [
    { title: "Message", class: "subject", cell: (message) => stacked(messageLink(message), origin(message)) },
    { title: "State", cell: stateBadge },
    { title: "Progress", class: "progress", cell: progress },
    { title: "Retrieved", class: "number minor", cell: ({ funnel }) => count(funnel.retrieved) },
    { title: "Failed", class: "number minor", cell: ({ funnel }) => count(funnel.failed) },
  ]);
}

/** @param {Message} message */
export function messageLink(message) {
  return h("a", { class: "title", href: path`#/messages/${message.id}` }, subjectOf(message));
}

/** @param {Message} message */
export function origin(message) {
  return [h("bdi", {}, message.vasp ?? message.sender ?? "Unknown sender"), " · ", time(message.accepted_at)];
}

/** @param {Message} message */
function progress(message) {
  const texts = [h("span", {}, progressText(message)), h("span", {}, timeLeft(message))];
  return [progressBar(message), h("small", { class: "spread" }, texts)];
}

/** @param {HTMLInputElement} input */
function utc(input) {
  const date = new Date(input.value);
  return Number.isNaN(date.getTime()) ? null : date.toISOString();
}
