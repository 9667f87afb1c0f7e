import assert from "node:assert/strict";
import { formatSize } from "../../console/app/ui/format.ts";
import { connect } from "../../postgres/mod.ts";
import {
  createDatabase,
  startService,
  takeBackup,
  tempDirectory,
  TOUR_SQL,
} from "../support/mod.ts";
import { HOSTILE, launchBrowser, openConsole } from "./browser.ts";

const started = new AsyncDisposableStack();
let browser, database, service;
Deno.test.beforeAll(async () => {
  browser = started.use(await launchBrowser());
  database = started.use(await createDatabase(TOUR_SQL));
  const BACKUP_DIRECTORY = started.use(await tempDirectory()).path;
  service = started.use(await startService({ DATABASE_URL: database.url, BACKUP_DIRECTORY }));
});
Deno.test.afterAll(() => started.disposeAsync());

const open = (options) => openConsole(browser, service, "#/backups", options);
const newestRow = (page) => page.locator("tbody tr").first();

Deno.test("a backup is taken, verified and restored into a new database", async () => {
  await using page = await open({ expected: /409.*\/restore$/ });
  await page.sees("No backups yet");
  await page.press("Back up now");
  const row = newestRow(page);
  await page.sees("Completed", row);
  const [backup] = (await service.json("GET", "/backups")).body.backups;
  for (const text of [formatSize(backup.size), /just now|minutes? ago/, "Not verified"]) {
    await page.sees(text, row);
  }

  await page.press("Verify", row);
  await page.sees(/^Verified$/, row);
  assert.equal(await row.locator("button:focus").count(), 1, "the focus stays in the row");
  await page.press("Details", row);
  await page.sees(backup.files.at(-1).path, page.dialog);
  await page.press("Close");

  const name = page.getByLabel("Name of the new database");
  await page.press("Restore", row);
  await name.fill(database.name);
  await page.press("Restore", page.dialog);
  await page.sees("choose another name", page.dialog);
  const dbname = `<b id=injected>${database.name}`;
  await name.fill(dbname);
  await page.getByLabel("Keep going").check();
  const sent = page.waitForRequest(/restore$/);
  await name.press("Enter");
  const { noOwner, keepGoing } = (await sent).postDataJSON();
  assert.deepEqual([noOwner, keepGoing], [false, true]);
  await page.sees(`Restored into “${dbname}”`, row);
  await using restored = connect({ ...database.parameters, dbname });
  assert.deepEqual([...await restored`select id from note`], [{ id: 7 }]);
});

Deno.test("a running backup shows its progress and can be cancelled", async () => {
  await using holder = connect(database.parameters, { max: 1 });
  await holder.unsafe("begin; lock table note");
  await using page = await open();
  await page.press("Back up now");
  const progress = page.card("Backup in progress");
  await page.sees(`dumping ${database.name}`, progress);
  const start = page.getByRole("button", { name: "Back up now" });
  assert.ok(await start.isDisabled());
  await page.press("Cancel backup");
  await page.sees("cancelled", newestRow(page));
  await progress.waitFor({ state: "hidden" });
  assert.ok(await start.isEnabled());
  assert.deepEqual(await newestRow(page).getByRole("button").allTextContents(), ["Details"]);
});

Deno.test("a damaged backup fails its verification, and a failed one says why", async () => {
  const { files } = await takeBackup(service);
  await Deno.truncate(files.at(-1).path, 100);
  const { error } = await takeBackup(service, { databases: [HOSTILE.slice(-26)] });
  await using page = await open();
  await page.sees(error, newestRow(page));
  const damaged = page.locator("tbody tr").nth(1);
  await page.press("Verify", damaged);
  await page.sees(/checksum/i, damaged.locator("[data-label=Verification]"));
});
