// The buttons that pause, pace and cancel a message.

/** @import { Message } from "../types.js" */

import { ask, report } from "../actions.js";
import { change, path } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { subjectOf } from "../progress.js";
import { button, field } from "../widgets.js";

/**
 * @param {Message} message
 * @param {boolean} mayPace Only the operator may.
 * @param {() => Promise<void>} refresh
 */
export function steering(message, mayPace, refresh) {
  if (message.finished || message.cancelled) return null;
  const target = path`messages/${message.id}`;

  /**
   * @param {"pause" | "resume" | "cancel"} action
   * @param {string} success
   */
  async function steer(action, success) {
    await report(change("POST", `${target}/${action}`), success);
    await refresh();
  }

  async function pace() {
    const input = h("input", { type: "number", min: 1, step: 1, value: message.pace, placeholder: "No limit" });
    const body = "The pace holds over all links and processes. Leave it empty to send as fast as the links allow.";
    const question = { title: "Set the pace", body, yes: "Set pace", isHarmless: true };
    if (!(await ask(question, field("Notifications a second", input)))) return;
    const wanted = input.valueAsNumber;
    if (wanted) await report(change("PUT", `${target}/pace`, String(wanted)), `Paced at ${count(wanted)} a second`);
    else await report(change("DELETE", `${target}/pace`), "The pace is lifted");
    await refresh();
  }

  async function cancel() {
    const body = ["Whoever has not yet got “", subjectOf(message), "” will not get it. This cannot be undone."];
    if (await ask({ title: "Cancel this message?", body, yes: "Cancel message" })) {
      await steer("cancel", "The message is cancelled");
    }
  }

  return [
    message.paused
      ? button("Resume", "play", () => steer("resume", "The message is resumed"), { class: "primary" })
      : button("Pause", "pause", () => steer("pause", "The message is paused")),
    mayPace && button("Pace", "gauge", pace),
    button("Cancel", "cancel", cancel, { class: "danger" }),
  ];
}
