// Starts the console: the sign-in page or the shell, whichever the credentials allow.

/** @import { Identity } from "./types.js" */

import { toasts } from "./actions.js";
import { connection, get } from "./api.js";
import { h, update } from "./dom.js";
import { cause } from "./format.js";
import { adoptLink, authorization, forget } from "./session.js";
import { shell } from "./shell.js";
import { applyTheme } from "./theme.js";
import { signIn } from "./views/sign-in.js";
import { notice } from "./widgets.js";

const root = h("div");
const away = h("div", { class: "away" });
/** @type {ReturnType<typeof shell> | null} */
let frame = null;

async function enter() {
  /** @type {Identity} */
  const identity = await get("whoami");
  /** @type {{vasps: {id: string}[]}} */
  const { vasps } = identity.vasp ? { vasps: [{ id: identity.vasp }] } : await get("vasps");
  const ids = vasps.map(({ id }) => id);
  frame?.close();
  frame = shell(identity, ids, () => leave(null));
  root.replaceChildren(frame.element);
  frame.show();
}

/** @param {string | null} reason */
function leave(reason) {
  forget();
  frame?.close();
  frame = null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  document.title = "Sign in · mmsc";
  root.replaceChildren(signIn(enter, reason));
  root.querySelector("input")?.focus();
}

function start() {
  if (authorization()) enter().catch((error) => leave(cause(error)));
  else leave(null);
}

connection.addEventListener("away", () => {
  if (frame)
    update(away, notice("bad", "warning", "The server does not answer. What you see may be old. Trying again…"));
});
connection.addEventListener("back", () => update(away));
connection.addEventListener("refused", () => frame && leave("The server no longer takes your credentials."));
addEventListener("hashchange", () => (adoptLink() ? start() : frame?.show()));

applyTheme();
document.body.append(away, root, toasts);
adoptLink();
start();
