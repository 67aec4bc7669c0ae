// Submits a message as the demo's VASP.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";

export const VASP = { id: "acme", password: "secret" };
const NAMESPACE = "http://www.3gpp.org/ftp/Specs/archive/23_series/23.140/schema/REL-6-MM7-1-4";

/** @typedef {{type: string, name: string, bytes: string | Buffer}} Part */

/**
 * @param {string} url
 * @param {{to: string, subject: string, parts: Part[]}} message
 * @returns {Promise<string>} The MessageID.
 */
export async function submit(url, { to, subject, parts }) {
  const envelope = `<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/">
    <Header><TransactionID xmlns="${NAMESPACE}">${randomUUID()}</TransactionID></Header>
    <Body><SubmitReq xmlns="${NAMESPACE}">
      <MM7Version>6.8.0</MM7Version>
      <SenderIdentification><VASPID>${VASP.id}</VASPID></SenderIdentification>
      <Recipients><To><Number>${to}</Number></To></Recipients>
      <Subject>${subject.replaceAll("&", "&amp;").replaceAll("<", "&lt;")}</Subject>
      <Content href="cid:content"/>
    </SubmitReq></Body></Envelope>`;
  const content = multipart(
    "inner",
    parts.map(({ type, name, bytes }) => [`Content-Type: ${type}\r\nContent-Location: ${name}`, bytes]),
  );
  const response = await fetch(url, {
    method: "POST",
    headers: {
      Authorization: `Basic ${btoa(`${VASP.id}:${VASP.password}`)}`,
      "Content-Type": 'multipart/related; boundary=outer; type="text/xml"',
    },
    body: multipart("outer", [
      ["Content-Type: text/xml; charset=utf-8", envelope],
      ["Content-Type: multipart/mixed; boundary=inner\r\nContent-ID: <content>", content],
    ]),
  });
  const answer = await response.text();
  return answer.match(/<MessageID>([^<]+)/)?.[1] ?? assert.fail(answer);
}

/**
 * @param {string} boundary
 * @param {[headers: string, bytes: string | Buffer][]} parts
 */
function multipart(boundary, parts) {
  const pieces = parts.flatMap(([headers, bytes]) => [`--${boundary}\r\n${headers}\r\n\r\n`, bytes, "\r\n"]);
  return Buffer.concat([...pieces, `--${boundary}--\r\n`].map((piece) => Buffer.from(piece)));
}
