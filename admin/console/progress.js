// How far a message has come, and how long the rest will take.

/** @import { Message } from "./types.js" */
/** @import { Tone } from "./widgets.js" */

import { h } from "./dom.js";
import { count, duration, label, percent, secondsSince } from "./format.js";
import { badge } from "./widgets.js";

const WINDOW_MS = 60_000;
const SHORTEST_MEASURE_MS = 3000;

/** @type {Record<string, Tone>} Every status of a recipient, in the order of its life. */
export const STATUS_TONES = {
  scheduled: "quiet",
  queued: "quiet",
  notified: "busy",
  deferred: "busy",
  fetched: "busy",
  transferred: "busy",
  retrieved: "good",
  forwarded: "good",
  rejected: "bad",
  unrecognised: "bad",
  expired: "bad",
  undeliverable: "bad",
  condition_not_met: "bad",
  indeterminate: "handed",
  cancelled: "warn",
};

/** @type {[Tone, string][]} */
const SEGMENTS = [
  ["good", "Delivered"],
  ["handed", "Sent, unconfirmed"],
  ["busy", "On its way"],
  ["bad", "Failed"],
  ["warn", "Cancelled"],
];

/** @type {Map<string, {at: number, unsent: number, pace: number | null}[]>} What was seen of each message lately. */
const sightings = new Map();

/** @param {string} status */
export function statusBadge(status) {
  return badge(label(status), STATUS_TONES[status] ?? "quiet");
}

/** @param {Message} message */
export function stateBadge(message) {
  if (message.cancelled) return badge("Cancelled", "bad");
  const { recipients } = message;
  const only = recipients.total === 1 && Object.keys(STATUS_TONES).find((status) => recipients[status]);
  if (only && (message.finished || !message.paused)) return statusBadge(only);
  if (message.finished) return recipients.transferred ? badge("Sent", "busy") : badge("Finished", "good");
  if (message.paused) return badge("Paused", "warn");
  if (secondsToStart(message) > 0) return badge("Scheduled", "quiet");
  return badge(unsent(message) > 0 ? "Sending" : "Sent", "busy");
}

/** @param {Message} message */
export function subjectOf(message) {
  return h("bdi", {}, message.subject || message.excerpt || (message.kind === "sms" ? "Text message" : "No subject"));
}

/** @param {Message} message */
export function progressBar(message) {
  const { total } = message.recipients;
  const done = total - unsent(message);
  const segments = SEGMENTS.map(([tone]) =>
    h("i", { class: tone, style: `width: ${(100 * inTone(message, tone)) / Math.max(1, total)}%` }),
  );
  const values = { "aria-valuemax": total, "aria-valuenow": done, "aria-valuetext": percent(done, total) };
  return h("div", { class: "bar", role: "progressbar", "aria-label": "Recipients dealt with", ...values }, segments);
}

/** @param {Message} message */
export function progressLegend(message) {
  const parts = SEGMENTS.map(([tone, title]) => ({ tone, title, value: inTone(message, tone) }));
  const shown = [...parts, { tone: "quiet", title: "Waiting", value: unsent(message) }].filter(({ value }) => value);
  const keys = shown.map(({ tone, title, value }) =>
    h("span", { class: `key ${tone}` }, title, h("b", {}, count(value))),
  );
  return h("div", { class: "legend" }, keys);
}

/** @param {Message} message */
export function progressText(message) {
  const { total } = message.recipients;
  if (total === 1) return "One recipient";
  return `${percent(total - unsent(message), total)} of ${message.total_known ? "" : "about "}${count(total)}`;
}

/**
 * Until the last recipient is notified, at the rate of the last minute. `null` if nothing is to be sent.
 * @param {Message} message
 */
export function timeLeft(message) {
  const left = unsent(message);
  const toStart = secondsToStart(message);
  if (left === 0 || message.cancelled || message.paused || toStart > 0) {
    sightings.delete(message.id);
    return toStart > 0 && !message.cancelled && !message.paused ? `Starts in ${duration(toStart)}` : null;
  }
  if (message.recipients.total === 1) return null;
  const perSecond = measureRate(message, left) ?? message.pace;
  if (perSecond === null) return "Estimating…";
  return perSecond > 0 ? `About ${duration(Math.max(1, left / perSecond))} left` : "Not moving";
}

/**
 * @param {Message} message
 * @param {number} left
 * @returns {number | null}
 */
function measureRate({ id, pace }, left) {
  const now = performance.now();
  const earlier = (sightings.get(id) ?? []).filter((seen) => now - seen.at < WINDOW_MS && seen.pace === pace);
  sightings.set(id, [...earlier, { at: now, unsent: left, pace }]);
  const [first] = earlier;
  if (!first || now - first.at < SHORTEST_MEASURE_MS) return null;
  const perSecond = (1000 * (first.unsent - left)) / (now - first.at);
  // Counts move a batch at a time, so a short standstill says nothing.
  if (perSecond <= 0 && now - first.at < WINDOW_MS / 2) return null;
  return Math.min(perSecond, pace ?? perSecond);
}

/**
 * Those that are yet to be expanded from a list count too.
 * @param {Message} message
 */
function unsent(message) {
  return Math.max(
    0,
    SEGMENTS.reduce((left, [tone]) => left - inTone(message, tone), message.recipients.total),
  );
}

/**
 * @param {Message} message
 * @param {Tone} tone
 */
function inTone(message, tone) {
  const statuses = Object.keys(STATUS_TONES).filter((status) => STATUS_TONES[status] === tone);
  return statuses.reduce((sum, status) => sum + (message.recipients[status] ?? 0), 0);
}

/** @param {Message} message */
function secondsToStart(message) {
  return message.earliest_delivery ? -secondsSince(message.earliest_delivery) : 0;
}
