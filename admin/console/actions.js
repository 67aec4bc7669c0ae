// Asks before a change, and tells how it went.

/** @import { Child } from "./dom.js" */

import { getBytes } from "./api.js";
import { h } from "./dom.js";
import { cause } from "./format.js";
import { button, notice } from "./widgets.js";

const TOAST_MS = { good: 4000, bad: 12_000 };
const DOWNLOAD_START_MS = 60_000;

export const toasts = h("div", { class: "toasts", "aria-live": "polite" });

/**
 * @param {object} question
 * @param {string} question.title
 * @param {Child} question.body
 * @param {string} question.yes
 * @param {boolean} [question.isHarmless]
 * @param {Child[]} children
 * @returns {Promise<boolean>}
 */
export function ask({ title, body, yes, isHarmless }, ...children) {
  // "Go back" comes first, so that it has the focus unless there is a field.
  const buttons = h(
    "div",
    { class: "buttons" },
    button("Go back", null, () => dialog.close()),
    h("button", { value: "yes", class: isHarmless ? "primary" : "primary danger" }, yes),
  );
  const content = [h("h2", {}, title), h("p", {}, body), ...children.flat(3), buttons];
  const dialog = h("dialog", { "aria-label": title }, h("form", { method: "dialog" }, content));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

/**
 * @param {Promise<unknown>} work
 * @param {string} success
 */
export async function report(work, success) {
  try {
    await work;
    toast("good", success);
  } catch (error) {
    toast("bad", cause(error));
  }
}

/**
 * A plain link cannot carry the credentials, so the bytes are fetched and then handed to the browser.
 * @param {string} target
 * @param {string} fileName
 */
export async function download(target, fileName) {
  const save = async () => {
    const url = URL.createObjectURL(new Blob([await getBytes(target)], { type: "application/octet-stream" }));
    h("a", { href: url, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(url), DOWNLOAD_START_MS);
  };
  await report(save(), `Downloaded ${fileName}`);
}

/**
 * @param {"good" | "bad"} tone
 * @param {string} text
 */
function toast(tone, text) {
  const element = notice(tone, tone === "good" ? "check" : "warning", text);
  toasts.append(element);
  setTimeout(() => element.remove(), TOAST_MS[tone]);
}
