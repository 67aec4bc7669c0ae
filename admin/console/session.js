// The credentials, which last as long as the tab.

const KEY = "mmsc.authorization";

/** @returns {string | null} The value of the Authorization header. */
export function authorization() {
  return sessionStorage.getItem(KEY);
}

/** @param {string} token */
export function rememberToken(token) {
  sessionStorage.setItem(KEY, `Bearer ${asBytes(token.trim())}`);
}

/**
 * @param {string} id
 * @param {string} password
 */
export function rememberVasp(id, password) {
  sessionStorage.setItem(KEY, `Basic ${btoa(asBytes(`${id.trim()}:${password}`))}`);
}

export function forget() {
  sessionStorage.removeItem(KEY);
}

/**
 * Takes the token of a `#token=…` link, and removes it from the address bar.
 * @returns {boolean} Whether there was one.
 */
export function adoptLink() {
  // A token in Base64 may hold a plus sign, which must not become a space.
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token === null) return false;
  rememberToken(token);
  history.replaceState(null, "", location.pathname);
  return true;
}

/**
 * UTF-8, one character for each byte, as headers and `btoa` take it.
 * @param {string} text
 */
function asBytes(text) {
  return String.fromCharCode(...new TextEncoder().encode(text));
}
