// A message as a phone shows it. Of a sender's bytes, only text and raster pictures are ever displayed.

/** @import { Content, Message, Part } from "../types.js" */

import { download } from "../actions.js";
import { get, getBytes, path } from "../api.js";
import { h } from "../dom.js";
import { dayAndClock, duration, size } from "../format.js";
import { icon } from "../icons.js";
import { live } from "../live.js";
import { button, card } from "../widgets.js";

/** @type {[RegExp, string][]} How each kind of picture begins. The sender's word for the type is not taken. */
const SIGNATURES = [
  [/^\xff\xd8\xff/, "image/jpeg"],
  [/^\x89PNG\r\n/, "image/png"],
  [/^GIF8[79]a/, "image/gif"],
  [/^RIFF.{4}WEBP/s, "image/webp"],
  [/^BM/, "image/bmp"],
];
const SIGNATURE_BYTES = 12;

/**
 * @param {Message} message
 * @param {AbortSignal} signal
 */
export function preview(message, signal) {
  const target = path`messages/${message.id}`;
  /** @type {Map<number, string | null>} The blob URL of each part that was tried as a picture. */
  const pictures = new Map();
  /** @type {Content | undefined} */
  let content;
  let position = 0;
  signal.addEventListener("abort", () => {
    for (const url of pictures.values()) if (url) URL.revokeObjectURL(url);
  });

  /** @param {Part} part */
  async function loadPicture({ index, media_type }) {
    if (pictures.has(index) || !media_type.toLowerCase().startsWith("image/")) return;
    const bytes = await getBytes(`${target}/parts/${index}`);
    const start = String.fromCharCode(...new Uint8Array(await bytes.slice(0, SIGNATURE_BYTES).arrayBuffer()));
    const type = SIGNATURES.find(([signature]) => signature.test(start))?.[1];
    pictures.set(index, type && !signal.aborted ? URL.createObjectURL(new Blob([bytes], { type })) : null);
  }

  async function load() {
    content ??= /** @type {Content} */ (await get(`${target}/content`));
    const { parts, slides } = content;
    const indices = slides[position]?.parts ?? parts.map(({ index }) => index);
    const shown = indices.flatMap((wanted) => parts.filter(({ index }) => index === wanted));
    await Promise.all(shown.map(loadPicture));
    return { ...content, shown };
  }

  /** @param {Part} part */
  function display(part) {
    const url = pictures.get(part.index);
    const onerror = () => {
      pictures.set(part.index, null);
      region.refresh();
    };
    if (url) return h("img", { "data-key": part.index, src: url, alt: nameOf(part), onerror });
    if (part.text !== null && /^text\/plain/i.test(part.media_type)) return h("p", { dir: "auto" }, part.text);
    return h("div", { class: "attachment" }, icon("log"), h("bdi", {}, nameOf(part)));
  }

  /** @param {Content["slides"]} slides */
  function turner(slides) {
    /** @param {number} step */
    const turn = (step) => () => {
      position = (position + step + slides.length) % slides.length;
      region.refresh();
    };
    const lasts = slides[position]?.duration_ms;
    const text = `Slide ${position + 1} of ${slides.length}${lasts ? ` · ${duration(lasts / 1000)}` : ""}`;
    return h(
      "div",
      { class: "turner" },
      button("", "previous", turn(-1), { "aria-label": "Previous slide" }),
      h("span", { "aria-live": "polite" }, text),
      button("", "next", turn(1), { "aria-label": "Next slide" }),
    );
  }

  /** @param {Part} part */
  function file(part) {
    const save = () => download(`${target}/parts/${part.index}`, nameOf(part));
    return h(
      "li",
      {},
      h("div", {}, h("bdi", {}, nameOf(part)), h("small", {}, `${part.media_type} · ${size(part.size_bytes)}`)),
      button("", "download", save, { class: "small", "aria-label": `Download ${nameOf(part)}` }),
    );
  }

  /** @param {Content & {shown: Part[]}} loaded */
  function render({ text, data, parts, slides, shown }) {
    const bubble = h(
      "div",
      { class: "bubble" },
      message.subject && h("strong", { dir: "auto" }, message.subject),
      text && h("p", { dir: "auto" }, text),
      data !== null && h("p", {}, `Binary data, ${size(data.length / 2)}: `, h("code", {}, data.replace(/../g, "$& "))),
      shown.map(display),
    );
    const phone = h(
      "div",
      { class: "phone" },
      h(
        "div",
        { class: "contact" },
        icon("person"),
        h("bdi", {}, (!message.sender_hidden && message.sender) || "Unknown"),
      ),
      h("div", { class: "thread", tabindex: 0 }, h("small", {}, dayAndClock(new Date(message.accepted_at))), bubble),
      slides.length > 1 && turner(slides),
    );
    return [phone, parts.length > 0 && h("ul", { class: "files" }, parts.map(file))];
  }

  const region = live({ signal, load, render });
  return card("Preview", null, region.element);
}

/** @param {Part} part */
function nameOf({ name, index }) {
  return name || `Part ${index + 1}`;
}
