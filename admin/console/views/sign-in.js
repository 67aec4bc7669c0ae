// Asks for an operator's token or a VASP's credentials.

import { ApiError } from "../api.js";
import { h, update } from "../dom.js";
import { cause } from "../format.js";
import { forget, rememberToken, rememberVasp } from "../session.js";
import { button, field, form, notice } from "../widgets.js";

/**
 * @param {() => Promise<void>} enter Fails if the server does not take the credentials.
 * @param {string | null} reason Why the user is here again.
 */
export function signIn(enter, reason) {
  const secret = { type: "password", required: true, autocomplete: "current-password" };
  const [token, password] = [h("input", secret), h("input", secret)];
  const id = h("input", { required: true, autocomplete: "username", autocapitalize: "none" });
  const fields = h("div", { class: "stack" });
  const choices = h("div", { class: "segments", role: "group", "aria-label": "Sign in as" });
  const fault = h("div", {}, reason && notice("bad", "warning", reason));
  let isVasp = false;

  /** @param {boolean} wantsVasp */
  function choose(wantsVasp) {
    isVasp = wantsVasp;
    update(
      choices,
      button("Operator", null, () => choose(false), { "aria-pressed": String(!isVasp) }),
      button("VASP", null, () => choose(true), { "aria-pressed": String(isVasp) }),
    );
    fields.replaceChildren(...(isVasp ? [field("VASP ID", id), field("Password", password)] : [field("Token", token)]));
  }

  async function submit() {
    if (isVasp) rememberVasp(id.value, password.value);
    else rememberToken(token.value);
    try {
      await enter();
    } catch (error) {
      forget();
      const isRefused = error instanceof ApiError && error.status === 401;
      const title =
        isRefused && h("strong", {}, isVasp ? "This ID and password were refused" : "This token was refused");
      update(fault, notice("bad", "warning", title, h("p", {}, cause(error))));
    }
  }

  choose(false);
  return h(
    "main",
    { class: "sign-in" },
    form(
      { class: "card stack" },
      submit,
      h("img", { src: "console/icon.svg", alt: "" }),
      h(
        "div",
        {},
        h("h1", {}, "Sign in to mmsc"),
        h("p", { class: "muted" }, "You stay signed in until this tab is closed."),
      ),
      choices,
      fields,
      fault,
      h("button", { class: "primary" }, "Sign in"),
    ),
  );
}
