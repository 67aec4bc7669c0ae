// The page that a fall-back text links to, at the size of a phone.

/** @import { Server } from "node:http" */
/** @import { AddressInfo } from "node:net" */

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { devices } from "playwright-core";
import { BINARY, launch, watchedPage } from "./support.mjs";

const NUMBERS = ["+447700900001", "+447700900002"];
const SUBJECT = "<b>Summer</b> by the sea";
const TEXT = `Evenings from £49 <script>alert(1)</script> https://example.com/${"long".repeat(30)}`;

/** @param {Server} server */
async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${/** @type {AddressInfo} */ (server.address()).port}`;
}

/** @param {number} count */
async function freeAddresses(count) {
  const servers = Array.from({ length: count }, () => createServer());
  const addresses = await Promise.all(servers.map(listening));
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return addresses;
}

/**
 * @param {string} what
 * @param {() => Promise<boolean>} check
 */
async function until(what, check) {
  for (let tries = 0; tries < 600; tries += 1) {
    if (await check().catch(() => false)) return;
    await sleep(100);
  }
  assert.fail(`waited in vain until ${what}`);
}

test("the fall-back page fits a phone, and counts only once a person has opened it", async (t) => {
  const folder = await mkdtemp(join(tmpdir(), "mmsc-fallback-"));
  /** @type {string[]} */
  const links = [];
  const gateway = createServer((request, response) => {
    links.push(new URL(request.url ?? "", "http://gateway.example").searchParams.get("text") ?? "");
    response.writeHead(202).end("0: Accepted for delivery");
  });
  const [mm7, mm1, admin] = await freeAddresses(3);
  await writeFile(
    join(folder, "mmsc.toml"),
    `listen = { mm7 = "${mm7}", mm1 = "${mm1}", admin = "${admin}" }
     admin.token = "token-for-tests"
     limits.free_disk = "1 MiB"
     vasp = [{ id = "acme", password = "secret", short_codes = ["12345"], fallback.text = "{url}" }]
     link = [{ name = "sms", kind = "sendsms", url = "http://${await listening(gateway)}/cgi-bin/sendsms" }]
     route = [{ prefix = "+447700", link = "sms" }]`,
  );
  const server = spawn(BINARY, ["serve"], { cwd: folder, stdio: "ignore" });
  const ended = once(server, "exit");
  const browser = await launch();
  t.after(async () => {
    await browser.close();
    server.kill();
    gateway.close().closeAllConnections();
    await ended;
    await rm(folder, { recursive: true });
  });
  /** @type {(path: string, options?: RequestInit) => Promise<any>} */
  const api = async (path, options) => {
    const headers = { Authorization: "Bearer token-for-tests" };
    return (await fetch(`http://${admin}/api/v1/${path}`, { headers, ...options })).json();
  };
  await until("the server is ready", async () => (await fetch(`http://${admin}/readyz`)).ok);
  await api("subscribers", { method: "PUT", body: `msisdn,mms_capable\n${NUMBERS.join(",no\n")},no\n` });

  const canvas = await browser.newPage({ viewport: { width: 900, height: 600 } });
  await canvas.setContent('<body style="margin:0;height:100vh;background:linear-gradient(#f96,#639)">');
  await canvas.screenshot({ path: join(folder, "sunset.jpg") });
  const message = ["--subject", SUBJECT, "--text", TEXT, ...NUMBERS.flatMap((to) => ["--to", to]), "sunset.jpg"];
  await promisify(execFile)(BINARY, ["send", ...message], { cwd: folder });
  await until("both texts are sent", async () => links.length === 2);
  const retrieved = async () => (await api("messages")).messages[0].recipients.retrieved;

  const phone = await watchedPage(browser, `http://${mm1}`, devices["Pixel 5"]);
  await phone.page.goto(String(links[0]));
  assert.equal(await phone.page.getByRole("heading").textContent(), SUBJECT);
  await phone.page.getByText(TEXT).waitFor();
  const layout = await phone.page.evaluate(() => ({
    overflow: document.documentElement.scrollWidth - window.innerWidth,
    width: window.innerWidth,
    picture: document.images[0]?.naturalWidth,
  }));
  assert.deepEqual(layout, { overflow: 0, width: devices["Pixel 5"].viewport.width, picture: 900 });
  if (process.env.MMSC_SCREENSHOTS) {
    await phone.page.screenshot({ path: join(process.env.MMSC_SCREENSHOTS, "fallback.png") });
  }
  await until("the view counts", async () => (await retrieved()) === 1);
  await phone.close();

  // Under its own name, a headless browser is taken for a robot.
  const doubtful = await watchedPage(browser, `http://${mm1}`);
  await doubtful.page.goto(String(links[1]));
  assert.equal(await doubtful.page.getByText("Summer").count(), 0);
  await doubtful.page.getByRole("button", { name: "Open it" }).click();
  await doubtful.page.getByText(TEXT).waitFor();
  await until("the second view counts", async () => (await retrieved()) === 2);
  await doubtful.close();
});
