// Line icons on a grid of 20 by 20.

import { svg } from "./dom.js";

const CIRCLE = "M10 2.5a7.5 7.5 0 1 0 0 15a7.5 7.5 0 0 0 0-15z";
const OUTLINES = {
  pulse: "M2 10h3.5l2.5-6 4 12 2.5-6H18",
  send: "M17.5 2.5l-5 15-3.5-6.5-6.5-3.5zM17.5 2.5L9 11",
  search: "M9 3a6 6 0 1 0 0 12A6 6 0 0 0 9 3zM13.5 13.5l4 4",
  list: "M7.5 5H17M7.5 10H17M7.5 15H17M3 5h1M3 10h1M3 15h1",
  warning: "M10 3l8 14H2zM10 8.5V12M10 14.5v.01",
  log: "M5 2.5h7l3.5 3.5v11.5H5zM8 9.5h4.5M8 13h4.5",
  check: `${CIRCLE}M6.8 10.2l2.2 2.2 4.2-4.6`,
  clock: `${CIRCLE}M10 6v4l2.8 1.8`,
  cancel: `${CIRCLE}M4.8 4.8l10.4 10.4`,
  theme: `${CIRCLE}M10 2.5v15M10 7l4-3M10 11.5l6.5-5M10 16l7.3-5.5`,
  pause: "M7 4.5v11M13 4.5v11",
  play: "M6 4l10 6-10 6z",
  gauge: "M4 15.5a7.5 7.5 0 1 1 12 0M10 11.5l3-4",
  retry: "M16.5 10a6.5 6.5 0 1 1-2-4.7M15 2v3.8h-3.8",
  upload: "M10 13V3.5M6 7l4-4 4 4M3.5 13v3.5h13V13",
  download: "M10 3v9.5M6 9l4 4 4-4M3.5 13v3.5h13V13",
  bin: "M3.5 5.5h13M8 5.5V3h4v2.5M5.2 5.5L6 17h8l.8-11.5",
  leave: "M8 3.5H3.5v13H8M8 10h9.5M14 6.5l3.5 3.5-3.5 3.5",
  previous: "M12 5l-5 5 5 5",
  next: "M8 5l5 5-5 5",
  person: "M10 4a3 3 0 1 0 0 6a3 3 0 0 0 0-6zM4 17a6 4.5 0 0 1 12 0",
};

/** @typedef {keyof typeof OUTLINES} IconName */

/** @param {IconName} name */
export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 20 20", "aria-hidden": "true" }, svg("path", { d: OUTLINES[name] }));
}
