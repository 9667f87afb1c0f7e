import assert from "node:assert/strict";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { which } from "../support/mod.ts";

/** Markup that would run, fetch and style if anything parsed it. */
export const HOSTILE = `<img src=x onerror="document.title='ran'"><b id=injected>&amp;</b>`;

const DISABLED_FEATURES = [
  // Parts of the window that are web pages themselves, at a third of the CPU of opening ours.
  "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxPopup,WebUIReloadButton",
  "SpareRendererForSitePerProcess",
  // This list replaces Playwright's own, so it repeats what matters here.
  "AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,PaintHolding",
  "AimEnabled,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch",
];

export function launchBrowser() {
  const executablePath = which("chromium");
  assert.ok(executablePath, "chromium is not on PATH.");
  return chromium.launch({
    executablePath,
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      `--disable-features=${DISABLED_FEATURES}`,
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ],
  });
}

/**
 * The console in a fresh profile. Disposing of it fails the test if the page has logged an error,
 * asked another origin for anything, or parsed `HOSTILE`. Chromium logs every answer of 400 or more
 * as an error, so a test that provokes one names it in `expected`.
 */
export async function openConsole(browser, service, address, { expected, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, ...options });
  context.setDefaultTimeout(45_000);
  const page = await context.newPage();
  const faults = [];
  const checkOrigin = (url) => {
    const own = url.startsWith("data:") || new URL(url).host === new URL(service.url).host;
    if (!own) faults.push(`A request to ${url}`);
  };
  context.on("request", (request) => checkOrigin(request.url()));
  page.on("websocket", (socket) => checkOrigin(socket.url()));
  context.on("weberror", (thrown) => faults.push(`Uncaught: ${thrown.error().stack}`));
  context.on("console", (message) => {
    const line = `${message.text()} at ${message.location().url}`;
    const foreseen = /^Failed to load resource/.test(line) && expected?.test(line);
    if (message.type() === "error" && !foreseen) faults.push(line);
  });
  await page.goto(`${service.url}/${address}`);
  return Object.assign(page, {
    press: (name, within = page) => within.getByRole("button", { name, exact: true }).click(),
    sees: (text, within = page) =>
      within.getByText(text).filter({ visible: true }).first().waitFor(),
    card: (name) => page.getByRole("region", { name, exact: true }),
    dialog: page.getByRole("dialog"),
    /** Makes the page poll now, as it does when its tab comes back into view. */
    poll: () => page.evaluate(() => document.dispatchEvent(new Event("visibilitychange"))),
    async goTo(name) {
      await page.getByRole("navigation", { name: "Pages" }).getByRole("link", { name }).click();
    },
    async signIn(secret) {
      await page.getByLabel("Secret", { exact: true }).fill(secret);
      await page.keyboard.press("Enter");
    },
    async viewAs(role, claims = {}) {
      await page.getByRole("button", { name: /^View(ing)? as/ }).click();
      const dialog = page.getByRole("dialog", { name: "View as a caller" });
      await dialog.getByLabel("Role").fill(role);
      await dialog.getByLabel("Claims").fill(JSON.stringify(claims));
      await dialog.getByRole("button", { name: "Apply" }).click();
      await dialog.waitFor({ state: "detached" });
    },
    async [Symbol.asyncDispose]() {
      for (const frame of page.frames()) {
        if (await frame.locator("#injected").count() > 0) faults.push("Text was parsed as markup");
      }
      const seen = [...faults];
      await context.close();
      // Deno prints neither error if the test has failed as well.
      if (seen.length > 0) console.error(seen);
      assert.deepEqual(seen, []);
    },
  });
}

export async function deploy(service, id, code, settings) {
  const { status, body } = await service.json("POST", "/deploy", { id, code, ...settings });
  assert.equal(status, 201, JSON.stringify(body));
}

/** What a code editor shows, once it has caught up with the page. */
export function textOf(editor) {
  return editor.evaluate(async (content) => {
    await new Promise(requestAnimationFrame);
    return [...content.querySelectorAll(".cm-line")].map((line) => line.textContent).join("\n");
  });
}

/** Fails if axe-core finds anything serious in what the page shows. GraphiQL is not ours to mend. */
export async function checkAccessible(page) {
  if (!await page.evaluate(() => "axe" in globalThis)) await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() =>
    axe.run({ iframes: false, preload: false, resultTypes: ["violations"] })
  );
  const serious = violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`));
  assert.deepEqual(serious, [], page.url());
}
