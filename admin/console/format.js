// Numbers, times and names as people read them.

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const TIME_IN_TEXT = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g;
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

/** @param {number} value */
export function count(value) {
  return WHOLE.format(value);
}

/** @param {number} value */
export function compact(value) {
  return COMPACT.format(value);
}

/** @param {number} value */
export function rate(value) {
  return (value < 100 ? TENTHS : WHOLE).format(value);
}

/**
 * @param {number} value
 * @param {string} one
 * @param {string} [many]
 */
export function counted(value, one, many = `${one}s`) {
  return `${count(value)} ${value === 1 ? one : many}`;
}

/**
 * Rounds down, so that 100% means all.
 * @param {number} part
 * @param {number} whole
 */
export function percent(part, whole) {
  const tenths = whole > 0 ? Math.floor((1000 * part) / whole) : 0;
  return tenths === 0 && part > 0 ? "<0.1%" : `${TENTHS.format(tenths / 10)}%`;
}

/** @param {number} bytes */
export function size(bytes) {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 1024 ** 2 ? `${TENTHS.format(bytes / 1024)} KiB` : `${TENTHS.format(bytes / 1024 ** 2)} MiB`;
}

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  const minutes = Math.round(whole / 60);
  if (minutes < 60) return `${minutes} min`;
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.round(hours / 24)} days`;
  return minutes % 60 === 0 ? `${hours} h` : `${hours} h ${minutes % 60} min`;
}

/** @param {Date} date */
export function clock(date) {
  return CLOCK.format(date);
}

/** @param {Date} date */
export function dayAndClock(date) {
  return `${DAY.format(date)}, ${clock(date)}`;
}

/**
 * Negative for a time to come.
 * @param {string} time
 */
export function secondsSince(time) {
  return (Date.now() - Date.parse(time)) / 1000;
}

/**
 * Makes "Condition not met" of `condition_not_met`.
 * @param {string} name
 */
export function label(name) {
  return capital(name.replaceAll("_", " "));
}

/**
 * A sentence of the server's, with its times as the rest of the page has them.
 * @param {string} text
 */
export function sentence(text) {
  return capital(text).replace(TIME_IN_TEXT, (time) => (Date.parse(time) ? dayAndClock(new Date(time)) : time));
}

/** @param {string} text */
function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {unknown} error */
export function cause(error) {
  return capital(error instanceof Error ? error.message : String(error));
}
