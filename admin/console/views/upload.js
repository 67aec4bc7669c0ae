// Uploads a list, and shows what became of its rows.

/** @import { List, UploadReport } from "../types.js" */

import { ask } from "../actions.js";
import { ApiError, change, path, withQuery } from "../api.js";
import { h, update } from "../dom.js";
import { cause, count, counted, sentence, size } from "../format.js";
import { icon } from "../icons.js";
import { card, field, form, notice, table, tile } from "../widgets.js";

/**
 * @param {string} target That of the VASP's lists.
 * @param {() => List[]} known
 * @param {() => Promise<void>} refresh
 */
export function upload(target, known, refresh) {
  const picker = h("input", { type: "file", required: true, onchange: suggestName });
  const name = h("input", { required: true, maxlength: 64, placeholder: "spring-offer", autocapitalize: "none" });
  const column = h("input", { placeholder: "Automatic" });
  const start = h("button", { class: "primary" }, icon("upload"), "Upload");
  const outcome = h("div", { "aria-live": "polite" });
  let suggested = "";

  function suggestName() {
    if (name.value !== suggested) return;
    const stem = picker.files?.[0]?.name.replace(/\.[^.]*$/, "").toLowerCase() ?? "";
    suggested = (stem.match(/[a-z0-9_]+/g) ?? []).join("-").slice(0, name.maxLength);
    name.value = suggested;
  }

  async function submit() {
    const [file, wanted] = [picker.files?.[0], name.value.trim().toLowerCase()];
    if (!file || !(await mayReplace(known().find((list) => list.name === wanted)))) return;
    const fileName = h("bdi", {}, file.name);
    start.disabled = true;
    update(outcome, notice("busy", "clock", `Uploading and sorting ${size(file.size)}…`));
    try {
      /** @type {List & UploadReport} */
      const answer = await change("PUT", withQuery(target + path`/${wanted}`, { column: column.value.trim() }), file);
      const text = [fileName, " is now the list ", h("code", {}, answer.address)];
      update(outcome, notice(answer.rejected > 0 ? "warn" : "good", "check", text), rows(answer));
    } catch (error) {
      // A file with no usable row is refused with the same report.
      const report = error instanceof ApiError && "rejected_rows" in error.details && error.details;
      const refusal = notice("bad", "warning", h("strong", {}, fileName, " was not taken"), h("p", {}, cause(error)));
      update(outcome, refusal, report && rows(/** @type {UploadReport} */ (report)));
    }
    start.disabled = false;
    await refresh();
  }

  const hint = h("span", { class: "muted" }, "CSV or plain text, as a spreadsheet exports it");
  const fields = [field("File", picker), field("List name", name), field("Column", column), start];
  return card("Upload a list", hint, form({ class: "filters uploader" }, submit, fields), outcome);
}

/** @param {List | undefined} list */
async function mayReplace(list) {
  if (!list) return true;
  const body = `The file takes the place of its ${counted(list.addresses, "address", "addresses")}.`;
  return ask({ title: `Replace the list ${list.name}?`, body, yes: "Replace list" });
}

/** @param {UploadReport} report */
function rows({ accepted, duplicates, rejected, rejected_rows, layout }) {
  const source = layout.header ? `“${layout.header}”` : layout.columns?.address;
  const named =
    rejected_rows.length < rejected ? `the first ${count(rejected_rows.length)} are below` : "rows left out";
  const tiles = h(
    "div",
    { class: "tiles padded" },
    tile("Accepted", count(accepted), source && `from column ${source}`),
    tile("Duplicates", count(duplicates), "counted once"),
    tile("Rejected", count(rejected), named),
  );
  const rejections = table(rejected_rows, ({ row }) => String(row), [
    { title: "Row", cell: ({ row }) => count(row) },
    { title: "Value", cell: ({ value }) => h("code", {}, value) },
    { title: "Why it was rejected", cell: ({ reason }) => sentence(reason) },
  ]);
  const scroller = { class: "scroller", role: "region", "aria-label": "Rejected rows", tabindex: 0 };
  return [tiles, rejected > 0 && h("div", scroller, rejections)];
}
