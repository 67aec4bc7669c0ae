// A running demo, a browser, and pages that are watched for what no page may do.

/** @import { Browser, BrowserContextOptions, Page } from "playwright-core" */

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

export const BINARY = process.env.MMSC_BINARY ?? fileURLToPath(new URL("../../target/debug/mmsc", import.meta.url));
const PATIENCE_MS = 30_000;

/**
 * @typedef {object} Demo
 * @property {string} link Opens the console signed in.
 * @property {string} origin That of the admin listener.
 * @property {string} mm7Url
 * @property {() => Promise<void>} stop
 */

/** @returns {Promise<Demo>} Once its first campaign is through. */
export async function startDemo() {
  const demo = spawn(BINARY, ["demo", "--recipients", "200"], { stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(demo, "exit");
  process.once("exit", () => demo.kill());
  /** @type {Promise<string>} */
  const printed = new Promise((resolve, reject) => {
    let text = "";
    createInterface(demo.stdout).on("line", (line) => {
      text += `${line}\n`;
      if (line.includes("Ctrl-C")) resolve(text);
    });
    ended.then(() => reject(new Error(`the demo has ended:\n${text}`)), reject);
  });
  const output = await printed;
  const [link] = output.match(/http:\S+#token=\S+/) ?? assert.fail(`no link to the console in:\n${output}`);
  const [mm7Url] = output.match(/http:\S+\/mm7\b/) ?? assert.fail(`no MM7 address in:\n${output}`);
  const stop = async () => {
    demo.kill("SIGINT");
    await ended;
  };
  return { link, origin: new URL(link).origin, mm7Url, stop };
}

/** Starts the Chromium that `CHROMIUM` names, or that on the path. */
export function launch() {
  const candidates = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath =
    process.env.CHROMIUM ?? candidates.find(existsSync) ?? assert.fail("chromium is not installed");
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"];
  return chromium.launch({ executablePath, args });
}

/**
 * A page in a context of its own. `close` fails if it asked for anything outside `origin`, broke its
 * content security policy, opened an alert, or logged an error that `expected` does not match.
 * @param {Browser} browser
 * @param {string} origin
 * @param {BrowserContextOptions} [options]
 * @returns {Promise<{page: Page, close: (expected?: RegExp) => Promise<void>}>}
 */
export async function watchedPage(browser, origin, options = {}) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    reducedMotion: "reduce",
    ...options,
  });
  context.setDefaultTimeout(PATIENCE_MS);
  /** @type {string[]} */
  const faults = [];
  await context.route(
    (url) => url.origin !== origin,
    (route) => {
      faults.push(`outside request: ${route.request().url()}`);
      return route.abort();
    },
  );
  const page = await context.newPage();
  // Chromium logs each violation of the policy as an error.
  page.on("console", (entry) => entry.type() === "error" && faults.push(`console: ${entry.text()}`));
  page.on("pageerror", (error) => faults.push(`exception: ${error.stack}`));
  page.on("dialog", (dialog) => {
    faults.push(`dialog: ${dialog.message()}`);
    return dialog.dismiss();
  });

  /** @param {RegExp} [expected] */
  async function close(expected) {
    await context.close();
    const unexpected = faults.filter((fault) => !expected?.test(fault));
    assert.ok(unexpected.length === 0, unexpected.join("\n"));
  }
  return { page, close };
}
