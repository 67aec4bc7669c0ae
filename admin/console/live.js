// Parts of a page that load themselves and stay fresh.

/** @import { Child } from "./dom.js" */

import { ApiError, getPage } from "./api.js";
import { h, update } from "./dom.js";
import { cause } from "./format.js";
import { button, empty, notice } from "./widgets.js";

export const OFTEN_MS = 2000;
export const SELDOM_MS = 10_000;

/** @typedef {{element: HTMLElement, refresh: () => Promise<void>}} Live */

/**
 * Shows what `load` gives. After a failure the last answer stays, dimmed.
 * @template Data
 * @param {object} options
 * @param {AbortSignal} options.signal
 * @param {number} [options.every] Milliseconds. Without it, only a load that got no answer is repeated.
 * @param {() => Promise<Data>} options.load
 * @param {(data: Data) => Child} options.render
 * @returns {Live}
 */
export function live({ signal, every, load, render }) {
  const fault = h("div");
  const body = h("div", { class: "live" }, h("div", { class: "loading", role: "status", "aria-label": "Loading" }));
  let [timer, turn, hasData] = [0, 0, false];

  async function refresh() {
    clearTimeout(timer);
    turn += 1;
    const mine = turn;
    const [outcome] = await Promise.allSettled([load()]);
    if (signal.aborted || mine !== turn) return;
    body.classList.toggle("stale", outcome.status === "rejected" && hasData);
    if (outcome.status === "rejected") return fail(outcome.reason);
    hasData = true;
    update(fault);
    update(body, render(outcome.value));
    if (every) schedule(every);
  }

  /** @param {unknown} error */
  function fail(error) {
    const status = error instanceof ApiError ? error.status : 0;
    const again = button("Try again", "retry", refresh);
    if (!hasData) update(body, empty("warning", "This cannot be shown", h("span", {}, cause(error)), again));
    // The shell tells of a server that is away.
    else if (status !== 0) update(fault, notice("bad", "warning", cause(error)));
    if (status === 0 || status >= 500) schedule(OFTEN_MS);
  }

  /** @param {number} delay */
  function schedule(delay) {
    timer = window.setTimeout(() => (document.hidden ? schedule(OFTEN_MS) : refresh()), delay);
  }

  signal.addEventListener("abort", () => clearTimeout(timer));
  refresh();
  return { element: h("div", {}, fault, body), refresh };
}

/**
 * One page of rows at a time. `restart` goes back to the first, for when the target has changed.
 * @template Row
 * @param {object} options
 * @param {AbortSignal} options.signal
 * @param {number} [options.every]
 * @param {() => string} options.target
 * @param {string} options.field That of the answer which holds the rows.
 * @param {number} options.size
 * @param {(rows: Row[]) => Child} options.render
 * @param {(notice?: string) => Child} options.none Is given what the server said of the lack.
 * @returns {Live & {restart: () => Promise<void>}}
 */
export function paged({ signal, every, target, field, size, render, none }) {
  /** @type {string[]} The cursors that led to this page. */
  let trail = [];
  /** @param {string[]} cursors */
  const turnTo = (cursors) => {
    trail = cursors;
    return region.refresh();
  };

  /** @param {{rows: Row[], next: string | null, notice?: string, cursors: string[]}} page */
  function show({ rows, next, notice: why, cursors }) {
    if (!next && cursors.length === 0) return rows.length > 0 ? render(rows) : none(why);
    const hint = next ? "The next page searches further." : "This is the end.";
    const back = () => turnTo(cursors.slice(0, -1));
    return [
      h("div", {}, rows.length > 0 ? render(rows) : empty("search", "Nothing on this page", hint)),
      h(
        "nav",
        { class: "pager", "aria-label": "Pages" },
        h("span", { class: "muted" }, `Page ${cursors.length + 1}`),
        button("Previous", null, back, { class: "small", disabled: cursors.length === 0 }),
        button("Next", null, () => next && turnTo([...cursors, next]), { class: "small", disabled: !next }),
      ),
    ];
  }

  const load = async () => ({ cursors: trail, ...(await getPage(target(), field, size, trail.at(-1))) });
  const region = live({ signal, every, load, render: show });
  return { ...region, restart: () => turnTo([]) };
}
