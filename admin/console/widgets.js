// The pieces that every view is made of.

/** @import { Attributes, Child, Handler } from "./dom.js" */
/** @import { IconName } from "./icons.js" */

import { h } from "./dom.js";
import { dayAndClock } from "./format.js";
import { icon } from "./icons.js";

/** @typedef {"good" | "handed" | "busy" | "warn" | "bad" | "quiet"} Tone */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {string} [class] `number` and `actions` align right; `minor` is left out on a narrow screen.
 */

/**
 * @param {Child} title
 * @param {Child} subtitle
 * @param {Child[]} actions
 */
export function heading(title, subtitle, ...actions) {
  return h(
    "header",
    { class: "heading" },
    h("div", {}, h("h1", {}, title), h("p", { class: "muted" }, subtitle)),
    h("div", { class: "buttons" }, ...actions),
  );
}

/**
 * @param {string} title
 * @param {Child} aside
 * @param {Child[]} children
 */
export function card(title, aside, ...children) {
  const head = h("header", {}, h("h2", {}, title), aside);
  return h("section", { class: "card", "aria-label": title }, head, ...children);
}

/**
 * @param {string} text
 * @param {IconName | null} symbol
 * @param {Handler} onclick
 * @param {Attributes} [attributes]
 */
export function button(text, symbol, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, symbol && icon(symbol), text);
}

/**
 * @param {string} text
 * @param {Tone} tone
 */
export function badge(text, tone) {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {string} title
 * @param {HTMLElement} control
 */
export function field(title, control) {
  return h("label", { class: "field" }, h("span", {}, title), control);
}

/**
 * @param {Attributes} attributes
 * @param {[value: string, text: string][]} choices
 * @param {string | null} [chosen]
 */
export function select(attributes, choices, chosen) {
  const options = choices.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return h("select", attributes, options);
}

/**
 * @param {Attributes} attributes
 * @param {() => void} submit
 * @param {Child[]} children
 */
export function form(attributes, submit, ...children) {
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  return h("form", { ...attributes, onsubmit }, ...children);
}

/**
 * @template Row
 * @param {Row[]} rows
 * @param {(row: Row) => string} key
 * @param {Column<Row>[]} columns
 */
export function table(rows, key, columns) {
  const titles = columns.map((column) => h("th", { scope: "col", class: column.class }, h("span", {}, column.title)));
  const lines = rows.map((row) => {
    const cells = columns.map((column) => h("td", { class: column.class }, column.cell(row)));
    return h("tr", { "data-key": key(row) }, cells);
  });
  return h("div", { class: "table" }, h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, lines)));
}

/**
 * A cell's main line, and a lesser one below it.
 * @param {Child} main
 * @param {Child} lesser
 */
export function stacked(main, lesser) {
  return [h("div", {}, main), h("small", {}, lesser)];
}

/**
 * @param {IconName} symbol
 * @param {string} title
 * @param {Child[]} children
 */
export function empty(symbol, title, ...children) {
  return h("div", { class: "empty" }, icon(symbol), h("strong", {}, title), h("p", {}, ...children));
}

/**
 * @param {Tone} tone
 * @param {IconName} symbol
 * @param {Child[]} children
 */
export function notice(tone, symbol, ...children) {
  const role = tone === "bad" ? "alert" : null;
  return h("div", { class: `notice ${tone}`, role }, icon(symbol), h("div", {}, ...children));
}

/**
 * In the browser's time zone, with UTC on hover.
 * @param {string} at
 */
export function time(at) {
  return h("time", { datetime: at, title: at }, dayAndClock(new Date(at)));
}

/**
 * @param {string} title
 * @param {string} value
 * @param {Child} note
 */
export function tile(title, value, note) {
  return h("div", { class: "tile" }, h("span", {}, title), h("strong", {}, value), h("small", {}, note));
}
