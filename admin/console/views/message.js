// Where is this campaign? Its progress, funnel, content and recipients.

/** @import { Child } from "../dom.js" */
/** @import { Context, Message } from "../types.js" */

import { get, path } from "../api.js";
import { h, update } from "../dom.js";
import { count, label, percent, sentence, size } from "../format.js";
import { icon } from "../icons.js";
import { live, OFTEN_MS } from "../live.js";
import {
  progressBar,
  progressLegend,
  progressText,
  stateBadge,
  statusBadge,
  subjectOf,
  timeLeft,
} from "../progress.js";
import { card, heading, table, time } from "../widgets.js";
import { campaigns, origin } from "./campaigns.js";
import { preview } from "./preview.js";
import { recipients } from "./recipients.js";
import { steering } from "./steering.js";

/** @param {Context} context */
export function message(context) {
  const { identity, argument: id, signal } = context;
  if (!id) return campaigns(context);
  const [figures, facts] = [h("div", { class: "stack" }), h("div")];
  const columns = h("div", { class: "columns with-phone" });

  /**
   * @param {Message} message
   * @returns {Child}
   */
  function render(message) {
    if (!columns.hasChildNodes()) {
      columns.append(
        h("div", { class: "stack" }, figures, recipients(message, signal)),
        h("div", { class: "stack" }, preview(message, signal), facts),
      );
    }
    update(figures, progress(message), funnel(message));
    update(facts, details(message));
    const controls = identity.role !== "read_only" && steering(message, identity.role === "full", region.refresh);
    return heading([subjectOf(message), stateBadge(message)], origin(message), controls);
  }

  const region = live({ signal, every: OFTEN_MS, load: () => get(path`messages/${id}`), render });
  const back = h("a", { class: "back", href: "#/campaigns" }, icon("previous"), "Campaigns");
  return [h("div", {}, back, region.element), columns];
}

/** @param {Message} message */
function progress(message) {
  const texts = [h("strong", { class: "large" }, progressText(message)), h("strong", {}, timeLeft(message))];
  const pace = message.pace !== null && h("span", { class: "muted" }, `Paced at ${count(message.pace)} a second`);
  const body = [h("div", { class: "spread" }, texts), progressBar(message), progressLegend(message)];
  return card("Progress", pace, h("div", { class: "padded headline" }, body));
}

/** @param {Message} message */
function funnel({ kind, funnel, failures }) {
  const isSms = kind === "sms";
  /** @type {[keyof Message["funnel"], string | false][]} */
  const stages = [
    ["accepted", "Accepted"],
    ["notified", isSms ? "Sent" : "Notified"],
    ["retrieved", isSms ? "Delivered" : "Retrieved"],
    ["read", !isSms && "Read"],
    ["failed", "Failed"],
  ];
  const steps = stages.map(([stage, title]) => {
    const width = (100 * funnel[stage]) / Math.max(1, funnel.accepted);
    return (
      title &&
      h(
        "li",
        { class: stage },
        h("span", {}, title),
        h("div", { class: "bar" }, h("i", { class: funnel[stage] > 0 && "some", style: `width: ${width}%` })),
        h("strong", {}, count(funnel[stage])),
        h("span", { class: "muted" }, percent(funnel[stage], funnel.accepted)),
      )
    );
  });
  const commonestFirst = [...failures].sort((one, other) => other.count - one.count);
  const reasons = table(commonestFirst, ({ status, reason }) => `${status} ${reason}`, [
    { title: "Failed as", cell: ({ status }) => statusBadge(status) },
    { title: "Reason", cell: ({ text }) => sentence(text) },
    { title: "Recipients", class: "number", cell: (failure) => count(failure.count) },
  ]);
  return card("Funnel", null, h("ol", { class: "funnel padded" }, steps), failures.length > 0 && reasons);
}

/** @param {Message} message */
function details(message) {
  /** @type {[string, Child][]} */
  const facts = [
    ["Message ID", h("code", {}, message.id)],
    ["Transaction", message.transaction_id && h("code", {}, message.transaction_id)],
    ["Sender", message.sender_hidden ? `${message.sender}, hidden` : message.sender],
    ["Kind", `${message.kind.toUpperCase()}, ${size(message.size_bytes)}`],
    ["Priority", label(message.priority)],
    ["Accepted", time(message.accepted_at)],
    ["Not before", message.earliest_delivery && time(message.earliest_delivery)],
    ["Expires", time(message.expires_at)],
    ["Cancelled", message.cancelled_at && time(message.cancelled_at)],
  ];
  const known = facts.filter(([, value]) => value);
  const pairs = known.map(([title, value]) => [h("dt", {}, title), h("dd", {}, value)]);
  return card("Details", null, h("dl", { class: "padded" }, pairs));
}
