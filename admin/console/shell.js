// The frame around the views, and which view an address means.

/** @import { Child } from "./dom.js" */
/** @import { IconName } from "./icons.js" */
/** @import { Context, Identity } from "./types.js" */

import { h, update } from "./dom.js";
import { icon } from "./icons.js";
import { switchTheme } from "./theme.js";
import { attention } from "./views/attention.js";
import { audit } from "./views/audit.js";
import { campaigns } from "./views/campaigns.js";
import { lists } from "./views/lists.js";
import { message } from "./views/message.js";
import { overview } from "./views/overview.js";
import { search } from "./views/search.js";
import { button, empty } from "./widgets.js";

/**
 * @typedef {object} Place
 * @property {string} name
 * @property {string} title
 * @property {(context: Context) => Child} view
 * @property {IconName} [icon] Without one it is not in the menu.
 * @property {string} [under] The entry of the menu that it belongs to.
 * @property {boolean} [isForOperators]
 */

/** @type {Place[]} */
const PLACES = [
  { name: "overview", title: "Overview", view: overview, icon: "pulse", isForOperators: true },
  { name: "campaigns", title: "Campaigns", view: campaigns, icon: "send" },
  { name: "messages", title: "Message", view: message, under: "campaigns" },
  { name: "search", title: "Find a number", view: search, icon: "search" },
  { name: "lists", title: "Lists", view: lists, icon: "list" },
  { name: "attention", title: "Needs attention", view: attention, icon: "warning", isForOperators: true },
  { name: "audit", title: "Audit log", view: audit, icon: "log", isForOperators: true },
];

const ROLES = { full: "Operator", read_only: "Read-only", vasp: "VASP" };

/**
 * @param {Identity} identity
 * @param {string[]} vasps
 * @param {() => void} signOut
 * @returns {{element: HTMLElement, show: () => void, close: () => void}}
 */
export function shell(identity, vasps, signOut) {
  const places = PLACES.filter((place) => identity.role !== "vasp" || !place.isForOperators);
  const menu = h("nav", { "aria-label": "Main" });
  const main = h("main", { tabindex: -1 });
  let visit = new AbortController();

  function show() {
    visit.abort();
    visit = new AbortController();
    const [, name, argument = "", query] = location.hash.match(/^#\/([^/?]*)\/?([^?]*)\??(.*)/) ?? [];
    const place = name ? places.find((place) => place.name === name) : places[0];
    const context = { identity, vasps, argument, query: new URLSearchParams(query), signal: visit.signal };
    const view = place?.view(context) ?? empty("search", "There is no such page", "Choose one from the menu.");
    document.title = `${place?.title ?? "Not found"} · ${identity.server_id}`;
    const links = places.map((entry) => menuLink(entry, entry.name === (place?.under ?? place?.name)));
    update(menu, links);
    main.replaceChildren(h("div", { class: "page" }, view));
    const start = main.querySelector("[data-focus]");
    (start instanceof HTMLElement ? start : main).focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  const server = identity.server_id === "mmsc" ? "" : `${identity.server_id} · `;
  const sidebar = h(
    "header",
    { class: "sidebar" },
    h(
      "a",
      { class: "brand", href: "#/" },
      h("img", { src: "console/icon.svg", alt: "" }),
      h("div", {}, h("strong", {}, "mmsc"), h("small", {}, `${server}v${identity.version}`)),
    ),
    menu,
    h(
      "div",
      { class: "account" },
      h("span", {}, icon("person"), ROLES[identity.role], identity.vasp && ` ${identity.vasp}`),
      button("", "theme", switchTheme, { "aria-label": "Switch light and dark", title: "Switch light and dark" }),
      button("", "leave", signOut, { "aria-label": "Sign out", title: "Sign out" }),
    ),
  );
  const skip = button("Skip to the content", null, () => main.focus(), { class: "skip" });
  return { element: h("div", { class: "shell" }, skip, sidebar, main), show, close: () => visit.abort() };
}

/**
 * @param {Place} place
 * @param {boolean} isCurrent
 */
function menuLink(place, isCurrent) {
  const attributes = { href: `#/${place.name}`, "aria-current": isCurrent && "page" };
  return place.icon && h("a", attributes, icon(place.icon), place.title);
}
