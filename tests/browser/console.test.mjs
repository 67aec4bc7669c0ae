// The console, as an operator uses it, against a running demo.

/** @import { AddressInfo } from "node:net" */
/** @import { Browser, BrowserContextOptions, Locator, Page } from "playwright-core" */
/** @import { Demo } from "./support.mjs" */

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { after, before, test } from "node:test";
import { submit, VASP } from "./mm7.mjs";
import { launch, startDemo, watchedPage } from "./support.mjs";

const SLOW_CAMPAIGN = "New island routes";
const MARKUP = `<img src=x onerror=alert(1)><b>bold</b>&amp;`;

/** @type {Demo} */
let demo;
/** @type {Browser} */
let browser;

/** Another origin, which no page may reach. */
const outsider = createServer((_, response) => response.end());
let outside = "";

before(async () => {
  await once(outsider.listen(0, "127.0.0.1"), "listening");
  outside = `http://127.0.0.1:${/** @type {AddressInfo} */ (outsider.address()).port}`;
  [demo, browser] = await Promise.all([startDemo(), launch()]);
});
after(() => Promise.all([browser?.close(), demo?.stop(), outsider.close()]));

/**
 * A test that begins at the link that the demo prints.
 * @param {string} name
 * @param {(page: Page) => Promise<void>} steps
 * @param {{expected?: RegExp, device?: BrowserContextOptions}} [options]
 */
function visit(name, steps, { expected, device } = {}) {
  test(name, async () => {
    const { page, close } = await watchedPage(browser, demo.origin, device);
    try {
      await page.goto(demo.link);
      await page.getByRole("heading", { name: "Overview" }).waitFor();
      await steps(page);
    } finally {
      await close(expected);
    }
  });
}

/**
 * @param {Page | Locator} scope
 * @param {string} name
 */
const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();

/**
 * @param {Page} page
 * @param {string} name
 */
const follow = (page, name) => page.getByRole("link", { name, exact: true }).first().click();

/**
 * @param {Page} page
 * @param {string} name
 */
const card = (page, name) => page.getByRole("region", { name, exact: true });

/**
 * Waits for one element that has all the texts.
 * @param {Locator} elements
 * @param {(string | RegExp)[]} texts
 */
function see(elements, ...texts) {
  return texts
    .reduce((found, hasText) => found.filter({ hasText }), elements)
    .first()
    .waitFor();
}

/**
 * What the server says, past the console.
 * @param {string} path
 */
async function api(path) {
  return (await fetch(`${demo.origin}/api/v1/${path}`, { headers: { Authorization: "Bearer demo" } })).json();
}

visit("the link signs in, and the overview is live", async (page) => {
  assert.equal(page.url(), `${demo.origin}/`);
  const headers = (await page.reload())?.headers() ?? {};
  assert.match(headers["content-security-policy"] ?? "", /^default-src 'none'; script-src 'self';/);
  await see(page.locator(".notice"), "Healthy");
  const chart = page.getByRole("img", { name: /^Throughput.*Notified [1-9]/ });
  await chart.hover({ position: { x: 560, y: 50 } });
  await see(page.locator(".reading"), /Retrieved[\d,.]+/);
  await see(card(page, "Newest campaigns").getByRole("row"), SLOW_CAMPAIGN, "Sending", /About .+ left/);

  await press(page, "Suspend partner");
  await press(page.getByRole("dialog"), "Suspend link");
  await see(card(page, "Links").getByRole("row"), "partner", "Suspended");
  await press(page, "Resume partner");
  await page.getByRole("button", { name: "Suspend partner" }).waitFor();
});

visit("a search by number tells what happened, and why a message waits", async (page) => {
  await follow(page, "Find a number");
  await page.keyboard.type("07700 900100");
  await page.keyboard.press("Enter");
  const finding = page.getByRole("article");
  await see(finding, "Summer by the sea", "+447700900100", "Retrieved");
  assert.ok((await finding.getByRole("listitem").count()) >= 2);

  await page.getByRole("searchbox").fill("+999800035999");
  await press(page, "Find");
  await see(finding, SLOW_CAMPAIGN, "Queued", "Why it waits");

  await page.getByRole("searchbox").fill("+447700900999");
  await press(page, "Find");
  await page.getByText("No messages to +447700900999").waitFor();
});

visit(
  "an upload shows its rejected rows, and its file's name as text",
  async (page) => {
    /** @param {string} text */
    async function upload(text) {
      await page
        .getByLabel("File")
        .setInputFiles({ name: `${MARKUP}.csv`, mimeType: "text/csv", buffer: Buffer.from(text) });
      await page.getByLabel("List name").fill("autumn");
      await press(page, "Upload");
    }
    await follow(page, "Lists");
    await upload("mobile\n07700 900001\n4.477E+11\n+447700900002\n<b>none</b>\n+447700900001\n");
    await see(page.locator(".notice"), `${MARKUP}.csv is now the list autumn@lists.mms.example.net`);
    assert.deepEqual(await page.locator(".tile strong").allTextContents(), ["2", "1", "2"]);
    const rejected = card(page, "Rejected rows").getByRole("row");
    await see(rejected, /^3/, "4.477E+11", /spreadsheet/);
    await see(rejected, /^5/, "<b>none</b>");
    await see(card(page, "Lists of acme").getByRole("row"), "autumn");

    await upload("mobile\n4.477E+11\n");
    await press(page.getByRole("dialog"), "Replace list");
    await see(page.getByRole("alert"), "was not taken");
    assert.equal((await api("vasps/acme/lists/autumn")).addresses, 2);

    await press(page, "Delete autumn");
    await press(page.getByRole("dialog"), "Delete list");
    await page.getByRole("button", { name: "Delete autumn" }).waitFor({ state: "detached" });
  },
  { expected: /status of 400/ },
);

visit("a sender's subject, file names and content stay inert", async (page) => {
  const drawing = `<svg xmlns="http://www.w3.org/2000/svg" onload="alert(2)"><image href="${outside}/a"/></svg>`;
  const id = await submit(demo.mm7Url, {
    to: "+447700900777",
    subject: MARKUP,
    parts: [
      { type: "text/plain; charset=utf-8", name: "<i>note</i>.txt", bytes: "<script>alert(3)</script>" },
      { type: "text/html", name: "page.html", bytes: `<h1>Page</h1><img src="${outside}/b">` },
      { type: "image/svg+xml", name: "drawing.svg", bytes: drawing },
      { type: "image/png", name: "disguised.png", bytes: drawing },
    ],
  });
  await page.goto(`${demo.origin}/#/messages/${id}`);
  await see(page.getByRole("heading", { level: 1 }), MARKUP);
  await see(card(page, "Preview").getByRole("listitem"), "<i>note</i>.txt");
  const phone = page.locator(".phone");
  /** @type {string[]} */
  const shown = [];
  const slides = (await api(`messages/${id}/content`)).slides.length;
  for (let slide = 1; slide <= slides; slide += 1) {
    await see(phone, `Slide ${slide} of`, MARKUP);
    shown.push(...(await phone.locator(".bubble > :not(strong)").allTextContents()));
    assert.equal(await page.locator("main :is(img, script, iframe, object, h1 b, bdi *, .bubble h1)").count(), 0);
    await press(page, "Next slide");
  }
  assert.deepEqual(shown.sort(), ["<script>alert(3)</script>", "disguised.png", "drawing.svg", "page.html"]);

  await follow(page, "+447700900777");
  await see(page.getByRole("article"), MARKUP);
});

visit("a finished campaign shows its funnel, failures and recipients, and exports them", async (page) => {
  await follow(page, "Campaigns");
  await page.getByLabel("VASP").selectOption("acme");
  await page.getByRole("link", { name: SLOW_CAMPAIGN }).waitFor({ state: "detached" });
  await follow(page, "Summer by the sea");
  await see(card(page, "Funnel").getByRole("listitem"), /^Accepted200100%$/);
  await see(card(page, "Funnel").getByRole("row"), "Rejected");

  const recipients = card(page, "Recipients");
  await press(recipients, "Next");
  await see(recipients, "Page 2");
  await recipients.getByLabel("Status").selectOption("unrecognised");
  await recipients.getByRole("cell", { name: "Retrieved", exact: true }).first().waitFor({ state: "detached" });
  await see(recipients.getByRole("row"), "Unrecognised");

  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export all as CSV")]);
  const lines = (await readFile(await download.path(), "utf8")).trimEnd().split("\n");
  assert.equal(lines.length, 1 + 200);
});

visit(
  "a read-only token sees no controls, and a VASP only its own",
  async (page) => {
    await press(page, "Sign out");
    await page.getByLabel("Token").fill("wrong");
    await press(page, "Sign in");
    await see(page.getByRole("alert"), "This token was refused");
    await page.getByLabel("Token").fill("demo-read-only");
    await press(page, "Sign in");
    await see(card(page, "Links").getByRole("row"), "partner");
    assert.equal(await page.getByRole("main").getByRole("button").count(), 0);
    await follow(page, SLOW_CAMPAIGN);
    await see(page.getByRole("heading", { level: 1 }), SLOW_CAMPAIGN);
    assert.equal(await page.getByRole("button", { name: /^(Pause|Pace|Cancel)$/ }).count(), 0);
    await follow(page, "Lists");
    await see(page.getByRole("row"), "summer");
    assert.equal(await page.getByRole("main").getByRole("button").count(), 0);

    await press(page, "Sign out");
    await press(page, "VASP");
    await page.getByLabel("VASP ID").fill(VASP.id);
    await page.getByLabel("Password").fill(VASP.password);
    await press(page, "Sign in");
    await follow(page, "Campaigns");
    await see(page.getByRole("row"), "Summer by the sea");
    assert.equal(await page.getByText(SLOW_CAMPAIGN).count(), 0);
    const menu = page.getByRole("navigation", { name: "Main" }).getByRole("link");
    assert.deepEqual(await menu.allTextContents(), ["Campaigns", "Find a number", "Lists"]);
  },
  { expected: /status of 401/ },
);

visit(
  "on a phone, a campaign is previewed, paced, paused, resumed and cancelled",
  async (page) => {
    const overflow = () => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
    await page.getByRole("link", { name: SLOW_CAMPAIGN }).waitFor();
    assert.equal(await overflow(), 0);
    await follow(page, SLOW_CAMPAIGN);
    const state = page.getByRole("heading", { level: 1 });
    const target = page.url().replace(/.*#\//, "");
    await page.waitForFunction(() => document.querySelector("img[src^=blob]")?.clientHeight);
    await press(page, "Next slide");
    await see(page.locator(".phone"), "Slide 2 of 2", "reply STOP");
    assert.equal(await overflow(), 0);

    await press(page, "Pace");
    await page.getByLabel("Notifications a second").fill("5");
    await page.keyboard.press("Enter");
    await see(card(page, "Progress"), "Paced at 5 a second");
    await press(page, "Pause");
    await see(state, "Paused");
    assert.equal((await api(target)).paused, true);
    await press(page, "Resume");
    await see(state, "Sending");

    await press(page, "Cancel");
    await page.keyboard.press("Escape");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    assert.equal((await api(target)).cancelled, false);
    await press(page, "Cancel");
    await press(page.getByRole("dialog"), "Cancel message");
    await see(state, "Cancelled");
    assert.equal((await api(target)).cancelled, true);

    await follow(page, "Audit log");
    await see(page.getByRole("row"), /cancel/i, target.replace("messages/", ""));
  },
  { device: { viewport: { width: 375, height: 740 }, colorScheme: "dark" } },
);

visit(
  "the console tells of a server that is away, and carries on when it is back",
  async (page) => {
    await page.route("**/api/**", (route) => route.abort());
    await follow(page, "Needs attention");
    await see(page.getByRole("alert"), "The server does not answer");
    await page.unrouteAll();
    await page.getByText("No abandoned reports").waitFor();
    await page.getByText("No records set aside").waitFor();
    assert.equal(await page.getByRole("alert").count(), 0);
  },
  { expected: /ERR_FAILED/ },
);

// The demo gives up on nothing, so here the test answers in the server's place.
visit("abandoned reports and records set aside are retried or discarded", async (page) => {
  const at = "2026-01-02T03:04:05Z";
  const reports = [{ id: "r/1", message: "abc", vasp: "acme", count: 12, at }];
  const records = [{ id: "s/1", topic: "events", cause: MARKUP, at, size_bytes: 80 }];
  /** @type {string[]} */
  const changes = [];
  await page.route(/api\/v1\/(abandoned-reports|set-aside)/, (route) => {
    const [method, path] = [
      route.request().method(),
      route
        .request()
        .url()
        .replace(/.*v1\//, ""),
    ];
    if (method !== "GET") changes.push(`${method} ${path}`);
    return route.fulfill({ json: { reports, records: method === "DELETE" ? records.splice(0) : records, next: null } });
  });
  await follow(page, "Needs attention");
  const [abandoned, setAside] = [card(page, "Reports that ran out of retries"), card(page, "Records set aside")];
  await see(setAside.getByRole("row"), MARKUP);
  await press(abandoned, "Retry");
  await press(abandoned, "Retry all");
  await press(page.getByRole("dialog"), "Retry all");
  await press(setAside, "Retry");
  await press(setAside, "Discard");
  await press(page.getByRole("dialog"), "Discard record");
  await page.getByText("No records set aside").waitFor();
  assert.deepEqual(changes, [
    "POST abandoned-reports/r%2F1/retry",
    "POST abandoned-reports/retry",
    "POST set-aside/s%2F1/retry",
    "DELETE set-aside/s%2F1",
  ]);
});

test("the policy stops markup and outside requests, and a watched page notices them", async () => {
  const { page, close } = await watchedPage(browser, demo.origin);
  await page.goto(demo.origin);
  const parse = page.evaluate(() => document.body.insertAdjacentHTML("beforeend", "<b></b>"));
  await assert.rejects(parse, /TrustedHTML/);
  const call = page.evaluate((url) => fetch(url), outside);
  await assert.rejects(call, /Failed to fetch/);
  await assert.rejects(page.goto(outside));
  await assert.rejects(close(), /connect-src.*outside request/s);
});
