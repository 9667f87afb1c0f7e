import assert from "node:assert/strict";
import {
  createDatabase,
  freePort,
  slowTest,
  startCluster,
  startService,
  takeBackup,
  tempDirectory,
  TOUR_SQL,
} from "../support/mod.ts";
import { deploy, launchBrowser, openConsole, textOf } from "./browser.ts";

let browser;
Deno.test.beforeAll(async () => browser = await launchBrowser());
Deno.test.afterAll(() => browser.close());

Deno.test("the secret is asked for, kept over a reload and forgotten on signing out", async () => {
  await using service = await startService({ RUNTIME_SECRET: "right" });
  await using page = await openConsole(browser, service, "#/hooks");
  await page.signIn("wrong");
  await page.sees("That is not this service's secret.");
  await page.signIn("right");
  await page.sees("No runs yet");
  await page.reload();
  await page.sees("No runs yet");
  await page.press("Sign out");
  await page.getByRole("heading", { name: "Sign in" }).waitFor();
  const kept = await page.evaluate(() => JSON.stringify([sessionStorage, localStorage]));
  assert.equal(kept, "[{},{}]");
});

Deno.test("a service that stops, and returns with a new secret, costs no edits", async () => {
  const PORT = await freePort();
  await using first = await startService({ PORT, RUNTIME_SECRET: "old" });
  const expected = /net::ERR_|403/;
  await using page = await openConsole(browser, first, "#/functions/+new", { expected });
  await page.signIn("old");
  const editor = page.getByRole("textbox", { name: "Code" });
  await editor.fill("// an hour of work");
  await first.stop("SIGKILL");
  await page.poll();
  await page.sees("The service does not answer.", page.getByRole("alert"));
  assert.equal(await page.getByText("does not answer").count(), 1, "it is said once");

  await using _second = await startService({ PORT, RUNTIME_SECRET: "new" });
  await page.poll();
  await page.sees("no longer accepts the secret");
  await page.signIn("new");
  assert.equal(await textOf(editor), "// an hour of work");
});

Deno.test("with no database the console opens on functions, and says what the rest needs", async () => {
  await using service = await startService();
  await using page = await openConsole(browser, service, "");
  await page.sees("No functions yet");
  assert.equal(await page.getByRole("button", { name: "Sign out" }).count(), 0);
  await page.goTo("GraphQL");
  await page.sees("GraphQL needs a database");
  await page.goTo("Backups");
  await page.sees("Backups need a database");
});

slowTest("while the database is down each page says so, and then recovers by itself", async () => {
  await using cluster = await startCluster();
  await cluster.stop();
  await using service = await startService({ DATABASE_URL: cluster.url });
  await using page = await openConsole(browser, service, "#/graphql", { expected: /503/ });
  await page.sees("The service is not ready.", page.getByRole("alert"));
  await page.sees("Waiting for the database");
  for (const name of ["Functions", "Jobs", "Backups"]) {
    await page.goTo(name);
    await page.getByRole("heading", { name, exact: true }).waitFor();
    await page.sees(/database|PostgreSQL/, page.getByRole("status"));
    const visible = (text) => page.getByText(text).filter({ visible: true });
    await visible(/Loading/).first().waitFor({ state: "detached" });
    assert.equal(await visible(/Loading|No \w+ yet/).count(), 0);
  }
  await cluster.start();
  await page.sees("No backups yet");
  await page.poll();
  await page.getByText("The service is not ready.").waitFor({ state: "hidden" });
});

slowTest("no page is wider than a phone, and the colours follow the system", async () => {
  await using database = await createDatabase(TOUR_SQL);
  await using directory = await tempDirectory();
  const env = { DATABASE_URL: database.url, BACKUP_DIRECTORY: directory.path };
  await using service = await startService(env);
  const long = "w".repeat(128);
  const code = `function handler() { console.log("${long}"); throw new Error("${long}"); }`;
  await deploy(service, long, code, { hookType: "pre-backup" });
  await takeBackup(service);
  const viewport = { width: 340, height: 700 };
  await using page = await openConsole(browser, service, "#/hooks", { viewport });
  const shown = { Functions: ".log .message", Jobs: ".failure", Backups: "td .badge" };
  for (const [name, selector] of Object.entries(shown)) {
    await page.goTo(name);
    if (name === "Jobs") await page.getByRole("link", { name: "Lifecycle hooks" }).click();
    await page.locator(selector).first().waitFor();
    for (const box of await page.locator("html, .outlet, .page").all()) {
      assert.equal(await box.evaluate((element) => element.scrollWidth), 340, name);
    }
  }
  const groundIn = async (colorScheme) => {
    await page.emulateMedia({ colorScheme });
    const colour = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    return Number(/\d+/.exec(colour));
  };
  assert.ok(await groundIn("light") > 200 && await groundIn("dark") < 50);
});
