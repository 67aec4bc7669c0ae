// An SMSC made of the `smpp` package. It prints its port, and then each submit_sm as it reads it.
// It sends a receipt where one is asked for, and answers the last segment of a text with a text.

import { createRequire } from "node:module";

/**
 * @typedef {object} Submit
 * @property {string} source_addr
 * @property {string} destination_addr
 * @property {number} registered_delivery
 * @property {{udh?: Buffer[], message: string}} short_message
 * @property {(fields: object) => object} response
 */

/**
 * @typedef {object} Session
 * @property {(event: string, listener: (pdu: Submit) => void) => void} on
 * @property {(pdu: object) => void} send
 * @property {(fields: object) => void} deliver_sm
 */

// The package has no types.
const smpp = createRequire(import.meta.url)("smpp");
let serial = 0;

/**
 * @param {Session} session
 * @param {Submit} submit
 */
function take(session, submit) {
  const { udh = [], message } = submit.short_message;
  const id = `text-${++serial}`;
  console.log(JSON.stringify({ ...submit, text: message, udh: udh.map((element) => [...element]) }));
  session.send(submit.response({ message_id: id }));
  const back = { source_addr_ton: 1, source_addr: submit.destination_addr, destination_addr: submit.source_addr };
  if (submit.registered_delivery === 1) {
    session.deliver_sm({ ...back, esm_class: 4, receipted_message_id: id, message_state: 2 });
  }
  if (udh.every((element) => element[3] === element[4])) {
    session.deliver_sm({ ...back, short_message: "Merci 😀" });
  }
}

const server = smpp.createServer((/** @type {Session} */ session) => {
  for (const request of ["bind_transceiver", "enquire_link", "unbind"]) {
    session.on(request, (pdu) => session.send(pdu.response({})));
  }
  session.on("submit_sm", (submit) => take(session, submit));
  // The test kills the other end.
  session.on("error", () => {});
});
server.listen(0, "127.0.0.1", () => console.log(JSON.stringify({ port: server.address().port })));
