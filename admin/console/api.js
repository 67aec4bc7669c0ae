// Calls the admin API.

import { authorization } from "./session.js";

const READ_TIMEOUT_MS = 20_000;
/** The server may answer a search with a short page. So many are joined before the user must ask. */
const MOST_REQUESTS_PER_PAGE = 8;

/** Tells of `away`, `back` and `refused`, the last when the credentials are not taken. */
export const connection = new EventTarget();

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   * @param {Record<string, unknown>} [details]
   */
  constructor(status, message, details = {}) {
    super(message);
    this.status = status;
    this.details = details;
  }
}

/**
 * A template tag that escapes each value as one segment of a path.
 * @param {TemplateStringsArray} pieces
 * @param {(string | number)[]} values
 */
export function path(pieces, ...values) {
  return String.raw(pieces, ...values.map(encodeURIComponent));
}

/**
 * Leaves out parameters that are empty.
 * @param {string} target
 * @param {Record<string, string | number | null | undefined>} parameters
 */
export function withQuery(target, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  const query = given.map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`).join("&");
  return query ? `${target}${target.includes("?") ? "&" : "?"}${query}` : target;
}

/**
 * @template Answer
 * @param {string} target
 * @returns {Promise<Answer>}
 */
export async function get(target) {
  return (await call(target, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) })).json();
}

/**
 * @param {string} target
 * @returns {Promise<Blob>}
 */
export async function getBytes(target) {
  return (await call(target, {})).blob();
}

/**
 * @template Answer
 * @param {"POST" | "PUT" | "DELETE"} method
 * @param {string} target
 * @param {BodyInit} [body]
 * @returns {Promise<Answer>}
 */
export async function change(method, target, body) {
  const text = await (await call(target, { method, body })).text();
  return JSON.parse(text || "{}");
}

/**
 * @template Row
 * @param {string} target
 * @param {string} field That which holds the rows.
 * @param {number} size
 * @param {string | null} [after]
 * @returns {Promise<{rows: Row[], next: string | null, notice?: string}>}
 */
export async function getPage(target, field, size, after = null) {
  /** @type {Row[]} */
  const rows = [];
  let next = after;
  /** @type {string | undefined} */
  let notice;
  for (let requests = 0; requests < MOST_REQUESTS_PER_PAGE; requests += 1) {
    /** @type {Record<string, Row[]> & {next: string | null, notice?: string}} */
    const page = await get(withQuery(target, { limit: size - rows.length, after: next }));
    rows.push(...(page[field] ?? []));
    ({ next, notice } = page);
    if (!next || rows.length >= size) break;
  }
  return { rows, next, notice };
}

/**
 * @param {string} target
 * @param {RequestInit} options
 * @returns {Promise<Response>}
 */
async function call(target, options) {
  const sent = authorization();
  const headers = { Authorization: sent ?? "" };
  // With "omit", a 401 does not bring up the browser's own password dialog.
  const request = fetch(`api/v1/${target}`, { ...options, headers, credentials: "omit", cache: "no-store" });
  const response = await request.catch(() => {
    connection.dispatchEvent(new Event("away"));
    throw new ApiError(0, "The server does not answer.");
  });
  connection.dispatchEvent(new Event("back"));
  if (response.ok) return response;
  if (response.status === 401 && sent === authorization()) connection.dispatchEvent(new Event("refused"));
  /** @type {{error?: string}} */
  const details = await response.json().catch(() => ({}));
  throw new ApiError(response.status, details.error ?? `The server answered with HTTP ${response.status}.`, details);
}
