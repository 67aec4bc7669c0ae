// A VASP's distribution lists.

/** @import { Context, List } from "../types.js" */

import { ask, report } from "../actions.js";
import { change, get, path, withQuery } from "../api.js";
import { h } from "../dom.js";
import { count, counted } from "../format.js";
import { live, SELDOM_MS } from "../live.js";
import { button, card, empty, field, heading, select, table, time } from "../widgets.js";
import { upload } from "./upload.js";

/** @param {Context} context */
export function lists({ identity, vasps, query, signal }) {
  const subtitle = "A VASP submits to a list by its address";
  const vasp = vasps.find((id) => id === query.get("vasp")) ?? vasps[0];
  if (!vasp) return [heading("Lists", subtitle), empty("list", "No VASPs", "Add a [[vasp]] to the configuration.")];
  const target = path`vasps/${vasp}/lists`;
  const mayChange = identity.role !== "read_only";
  /** @type {List[]} */
  let known = [];

  /** @param {List} list */
  async function remove({ name, addresses }) {
    const body = `It has ${counted(addresses, "address", "addresses")}. Messages already submitted to it still go out.`;
    if (!(await ask({ title: `Delete the list ${name}?`, body, yes: "Delete list" }))) return;
    await report(change("DELETE", target + path`/${name}`), `Deleted ${name}`);
    await region.refresh();
  }

  /** @param {List} list */
  function remover(list) {
    return button("Delete", "bin", () => remove(list), { class: "small", "aria-label": `Delete ${list.name}` });
  }

  /** @param {{lists: List[]}} answer */
  function render({ lists }) {
    known = lists;
    if (lists.length === 0) return empty("list", "No lists yet", mayChange && "Upload a file to make the first.");
    return table(lists, ({ name }) => name, [
      { title: "Name", cell: ({ name }) => h("strong", {}, name) },
      { title: "Submit to", class: "minor", cell: ({ address }) => h("code", {}, address) },
      { title: "Addresses", class: "number", cell: ({ addresses }) => count(addresses) },
      { title: "Uploaded", class: "number minor", cell: ({ uploaded_at }) => time(uploaded_at) },
      { title: "Actions", class: "actions", cell: (list) => mayChange && remover(list) },
    ]);
  }

  const region = live({ signal, every: SELDOM_MS, load: () => get(target), render });
  const onchange = () => location.assign(withQuery("#/lists", { vasp: chooser.value }));
  /** @type {[string, string][]} */
  const choices = vasps.map((id) => [id, id]);
  const chooser = select({ onchange }, choices, vasp);
  return [
    heading("Lists", subtitle, identity.role !== "vasp" && field("VASP", chooser)),
    mayChange && upload(target, () => known, region.refresh),
    card(`Lists of ${vasp}`, null, region.element),
  ];
}
