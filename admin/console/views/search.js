// Why did this subscriber not get the message? All that was sent to one address, with its history.

/** @import { Context, Message, Recipient } from "../types.js" */

import { withQuery } from "../api.js";
import { h } from "../dom.js";
import { sentence } from "../format.js";
import { icon } from "../icons.js";
import { paged, SELDOM_MS } from "../live.js";
import { STATUS_TONES, statusBadge } from "../progress.js";
import { empty, form, heading, notice, time } from "../widgets.js";
import { messageLink, origin } from "./campaigns.js";

const PAGE_SIZE = 10;
const KEPT = "A message is kept for a while after it expires.";

/** @param {Context} context */
export function search({ query, signal }) {
  const number = query.get("number") ?? "";
  const input = h("input", {
    type: "search",
    value: number,
    required: true,
    "data-focus": true,
    placeholder: "+44 7700 900123",
    "aria-label": "Number or e-mail address",
  });
  const results =
    number &&
    paged({
      signal,
      every: SELDOM_MS,
      target: () => withQuery("messages", { recipient: number }),
      field: "messages",
      size: PAGE_SIZE,
      render,
      none: (why) => empty("search", `No messages to ${number}`, why ? `${why}.` : KEPT),
    });

  function submit() {
    const wanted = input.value.trim();
    if (results && wanted === number) results.restart();
    else location.hash = withQuery("#/search", { number: wanted });
  }

  const hint = "In national or international form. E-mail addresses work too.";
  return [
    heading("Find a number", "What was sent to a subscriber, what became of it, and why"),
    form({ class: "finder", role: "search" }, submit, input, h("button", { class: "primary" }, icon("search"), "Find")),
    results ? results.element : empty("search", "Enter a number", hint),
  ];
}

/** @param {(Message & {recipient: Recipient})[]} messages */
function render(messages) {
  return h("div", { class: "stack" }, messages.map(finding));
}

/** @param {Message & {recipient: Recipient}} message */
function finding(message) {
  const { address, status, link, explanation, waiting_for, history } = message.recipient;
  const tone = STATUS_TONES[status] ?? "quiet";
  const verdict = waiting_for
    ? notice("busy", "clock", h("strong", {}, "Why it waits"), h("p", {}, sentence(waiting_for)))
    : explanation && notice(tone, ["good", "handed"].includes(tone) ? "check" : "cancel", sentence(explanation));
  const events = history.map(({ at, text }) => h("li", {}, h("span", {}, sentence(text)), at && time(at)));
  const route = [origin(message), ` · to ${address}`, link && ` over ${link}`];
  return h(
    "article",
    { class: "card", "data-key": message.id },
    h("header", {}, h("div", {}, h("h2", {}, messageLink(message)), h("small", {}, route)), statusBadge(status)),
    h("div", { class: "padded finding" }, h("ol", { class: "timeline", "aria-label": "History" }, events), verdict),
  );
}
