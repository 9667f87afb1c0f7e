// The Overview, Jobs and recovery, and what holds for every page.
import assert from "node:assert/strict";
import {
  createDatabase,
  slowTest,
  slowUnless,
  startService,
  takeBackup,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import { checkAccessible, deploy, HOSTILE, launchBrowser, openConsole } from "./browser.ts";

const ODD = "<b id=injected>";
const SETUP = `
  create table author (id int primary key, name text unique, bio text);
  create table "${ODD}" (id bigint primary key, author_id int references author on delete cascade);
  create table tally (n int);
  insert into author values (1, $$${HOSTILE}$$, null), (2, 'Ada', ''), (3, 'Bob', 'Rows');
  insert into "${ODD}" values (9007199254740993, 1);
  insert into tally select generate_series(1, 1010)`;

const started = new AsyncDisposableStack();
let browser, database, service, backup;
Deno.test.beforeAll(async () => {
  browser = started.use(await launchBrowser());
  database = started.use(await createDatabase(SETUP));
  service = started.use(
    await startService({
      DATABASE_URL: database.url,
      BACKUP_DIRECTORY: started.use(await tempDirectory()).path,
      BACKUP_SCHEDULE: "30 4 1 1 *",
      TZ: "Asia/Tokyo",
    }),
  );
  await takeBackup(service);
  backup = await takeBackup(service);
  const code = `export function handler({ fail }) { if (fail) throw new Error(fail); }`;
  await deploy(service, "work", code, { retries: 0, schedule: "0 3 1 1 *" });
});
Deno.test.afterAll(() => started.disposeAsync());

const open = (address, options) => openConsole(browser, service, address, options);
const jobs = async (status) => (await service.json("GET", `/jobs?status=${status}`)).body.jobs;

const runAt = "2999-01-01T00:00:00Z";
const enqueueForLater = (id) => service.json("POST", "/jobs", { function: id, runAt });

Deno.test("the Overview counts the application's calls, and shows backups and findings", async () => {
  for (const fail of ["", "", "", "no"]) await service.json("POST", "/invoke/work", { fail });
  await service.json("POST", "/graphql", {});
  await using page = await open("");
  await page.sees(/^5$/, page.card("Requests"));
  await page.sees("2 40% of requests", page.card("Errors"));
  await page.sees(/^[\d.]+ m?s median/, page.card("Latency"));
  await page.card("Errors").getByRole("img", { name: "1 failures and 1 refusals" }).waitFor();
  await page.sees(/^0$/, page.card("Job backlog"));
  await page.sees(/Completed (just now|\d+ minutes? ago)/, page.card("Backups"));
  await page.sees("At 04:30, on day 1 of the month, only in January (Asia/Tokyo)");
  const next = await page.card("Backups").locator("time").last().getAttribute("datetime");
  assert.match(next, /-12-31T19:30:00/);
  const { findings } = (await service.json("GET", "/doctor")).body;
  await page.locator("summary").click();
  await page.sees(findings[0].message, page.card("Doctor"));
  assert.equal(await page.card("Doctor").getByRole("listitem").count(), findings.length);
  await page.getByRole("link", { name: "24 hours" }).click();
  await page.sees("Requests per 15 min");
});

slowTest("the Overview plots the jobs that are due and wait", async () => {
  await using database = await createDatabase("");
  await using service = await startService({ DATABASE_URL: database.url });
  const code = "export const handler = () => new Promise((done) => setTimeout(done, 600_000));";
  await deploy(service, "stuck", code, { concurrency: 1, timeoutMs: 300_000 });
  for (let n = 0; n < 4; n++) await service.json("POST", "/jobs", { function: "stuck" });
  const counts = async () => (await service.json("GET", "/jobs/summary")).body.functions[0];
  await waitFor(async () => (await counts()).backlog === 3);
  await using page = await openConsole(browser, service, "");
  await page.sees(/^3$/, page.card("Job backlog"));
  await page.card("Job backlog").locator("canvas").waitFor();
  await page.getByText("No job was seen waiting").waitFor({ state: "hidden" });
});

Deno.test("a job's data and error are shown as they are, and it is retried or deleted", async () => {
  await enqueueForLater("work");
  const data = `{"fail": ${JSON.stringify(HOSTILE)}, "n": 9007199254740993}`;
  await database.sql`select howdah.enqueue('work', ${data}::text::jsonb)`;
  await waitFor(async () => (await jobs("failed")).length === 1);
  await using page = await open("#/jobs/failed");
  const tab = (name) => page.getByRole("navigation", { name: "Jobs" }).getByRole("link", { name });
  await tab(/^Failed ?1$/).waitFor();
  await page.sees(HOSTILE, page.getByRole("table"));
  await page.press("Details");
  await page.sees("9007199254740993", page.getByRole("group", { name: "Data" }));
  await page.sees(HOSTILE, page.getByRole("group", { name: "Error" }));
  await checkAccessible(page);
  await page.keyboard.press("Escape");
  await page.locator("button:focus", { hasText: "Details" }).waitFor();

  await tab(/^Waiting ?1$/).click();
  await page.sees(/^in [\d,]+ days$/);
  await page.press("Run now");
  await page.sees("No waiting jobs");
  await waitFor(async () => (await jobs("done")).length === 1);

  await tab("Failed").click();
  await page.press("Delete");
  await page.keyboard.press("Enter");
  await page.dialog.waitFor({ state: "detached" });
  assert.equal((await jobs("failed")).length, 1, "Enter alone cancels");
  await page.press("Delete");
  await page.press("Delete", page.dialog);
  await page.sees("1 job deleted.");
  assert.deepEqual(await jobs("failed"), []);
});

Deno.test("a long queue is paged, and only the chosen function's jobs are deleted at once", async () => {
  await deploy(service, "other", "export const handler = () => {};");
  await service.json("DELETE", "/jobs?status=waiting");
  await enqueueForLater("other");
  for (let n = 0; n < 52; n++) await enqueueForLater("work");
  await using page = await open("#/jobs/waiting");
  const hasRows = (count) => waitFor(async () => await page.locator("tbody tr").count() === count);
  await hasRows(50);
  await page.press("Older");
  await hasRows(3);
  await page.getByRole("combobox", { name: "Function" }).selectOption("work");
  await hasRows(50);
  await page.sees("Waiting52");
  await page.press("Delete all");
  await page.press("Delete", page.dialog);
  await page.sees("52 jobs deleted.");
  assert.deepEqual((await jobs("waiting")).map((job) => job.function), ["other"]);
});

Deno.test("the fields that tie a function to the database survive a save, and can be edited", async () => {
  const role = database.parameters.user;
  const fields = {
    roles: [role],
    database: true,
    runAs: role,
    graphql: "extend type Query { answer: Int }\n",
    on: [{ table: "author", operations: ["update"], columns: ["bio", "name"] }],
    retries: 3,
    concurrency: 2,
    ordered: true,
    schedule: "0 0 1 1 *",
    catchUp: true,
  };
  const current = async () => {
    const { body } = await service.json("GET", "/scripts/tied");
    return Object.fromEntries(Object.keys(fields).map((name) => [name, body[name]]));
  };
  await deploy(service, "tied", "export const handler = () => 1;", fields);
  await using page = await open("#/functions/tied", { expected: /404.*\/logs\/tied/ });
  await page.sees("On update in author (bio, name)");
  await page.getByRole("textbox", { name: "Code" }).fill("export const handler = () => 2;");
  await page.press("Deploy");
  await page.sees("Version 2 is deployed.");
  assert.deepEqual(await current(), fields);

  await page.locator("summary").click();
  for (const label of ["Roles", "Run as", "GraphQL fields"]) await page.getByLabel(label).clear();
  for (const label of ["in order", "After an outage"]) await page.getByLabel(label).uncheck();
  await page.getByLabel("Retries").fill("0");
  await page.press("Remove this table");
  await page.press("Follow a table");
  await page.getByLabel("Table", { exact: true }).fill("author");
  await page.getByLabel("delete", { exact: true }).uncheck();
  await page.press("Deploy");
  await page.sees("Version 3 is deployed.");
  assert.deepEqual(await current(), {
    ...fields,
    roles: [],
    runAs: null,
    graphql: null,
    on: [{ table: "author", operations: ["insert", "update"], columns: null }],
    retries: 0,
    ordered: false,
    catchUp: false,
  });
  await service.json("DELETE", "/delete/tied");
});

slowTest("picked rows come back with their children, and a conflict changes nothing", async () => {
  const { sql } = database;
  await sql.unsafe(`delete from author where id < 3; insert into author values (4, 'Ada');
    update author set name = 'Robert', bio = 'Newer' where id = 3`);
  await using page = await open("#/backups");
  await page.card("Size over time").getByRole("img").waitFor();
  await page.getByRole("link", { name: "Compare" }).first().click();
  await page.press("Compare");
  const counts = (table) =>
    page.getByRole("row").filter({ hasText: table }).getByRole("cell").allTextContents();
  await page.sees("No difference in 1 other table.");
  assert.deepEqual((await counts("public.author")).slice(1, 4), ["2", "1", "1"]);
  assert.deepEqual((await counts(ODD)).slice(1, 4), ["1", "0", "0"]);

  await page.press("Pick rows of public.author");
  const grid = page.getByRole("group", { name: "Rows that differ" });
  await grid.waitFor();
  const cells = await grid.getByRole("cell").allTextContents();
  assert.deepEqual(cells, ["", "1", HOSTILE, "NULL", "", "2", "Ada", "empty"]);
  await page.getByLabel("Pick all these rows").check();
  await page.press("Preview 2 rows");
  await page.sees("Nothing can be recovered", page.dialog);
  await page.sees("id = 2", page.dialog);
  await page.press("Close");

  await page.getByLabel("Pick id = 2").uncheck();
  await page.press("Changed 1");
  await page.getByLabel("Pick id = 3").check();
  await page.getByLabel("Put back bio").uncheck();
  await page.getByLabel("Also the missing rows").check();
  await checkAccessible(page);
  await page.press("Preview 2 rows");
  await page.sees("Recover these rows?", page.dialog);
  const authors = () => sql`select id, name, bio from author order by id`.values();
  assert.equal((await authors()).length, 2, "a preview writes nothing");
  await page.press("Recover", page.dialog);
  await page.sees("No difference in 2 other tables.");
  assert.deepEqual([...await authors()], [[1, HOSTILE, null], [3, "Bob", "Newer"], [
    4,
    "Ada",
    null,
  ]]);
  assert.deepEqual([...await sql.unsafe(`select id::text from "${ODD}"`)], [{
    id: "9007199254740993",
  }]);
});

slowTest("more missing rows than one request lists are paged, and all come back", async () => {
  await database.sql`delete from tally`;
  await using page = await open(`#/backups/${backup.id}`);
  await page.getByRole("textbox", { name: "Table" }).fill("tally");
  await page.keyboard.press("Enter");
  for (let first = 1; first < 1000; first += 50) {
    await page.sees(`${first}–${first + 49} of 1,010`);
    await page.press("Next");
  }
  await page.sees("1001–1010 of 1,010");
  await page.press("Preview all missing");
  await page.press("Recover", page.dialog);
  await page.sees("No differences");
  const [{ n }] = await database.sql`select count(distinct n)::int as n from tally`;
  assert.equal(n, 1010);
});

/** Each page's address, and something that it shows once it has loaded. */
const PAGES = [
  ["#/overview", "passed"],
  ["#/data/public/author", "Ada"],
  ["#/sql", "Run"],
  ["#/functions/work", "export function handler"],
  ["#/jobs", "All jobs"],
  ["#/jobs/hooks", "pre-backup"],
  ["#/backups", "Completed"],
  ["#/graphql", "SQL and plan"],
];

for (
  const [colorScheme, width] of [["light", 1280], ["dark", 1280], ["light", 340], ["dark", 340]]
) {
  const quick = colorScheme === "light" && width > 1000;
  slowUnless(quick)(
    `axe-core finds nothing serious, ${colorScheme} and ${width} wide`,
    async () => {
      await using page = await open("", { colorScheme, viewport: { width, height: 800 } });
      await page.route(
        "**/graphiql/graphiql.js",
        (route) => route.fulfill({ body: "", contentType: "text/javascript" }),
      );
      const menu = page.getByRole("navigation", { name: "Pages" }).getByRole("link");
      await menu.first().waitFor();
      for (
        const href of await menu.evaluateAll((links) => links.map((link) => link.hash))
      ) {
        assert.ok(PAGES.some(([address]) => address.startsWith(href)), `${href} is checked`);
      }
      await page.viewAs(database.parameters.user, { sub: HOSTILE });
      for (const [address, text] of PAGES) {
        await page.goto(`${service.url}/${address}`);
        await page.sees(text, page.locator("main"));
        for (const summary of await page.locator("summary:visible").all()) await summary.click();
        await checkAccessible(page);
        const overflow = await page.locator("html, .outlet:visible")
          .evaluateAll((boxes) => boxes.map((box) => box.scrollWidth - box.clientWidth));
        assert.deepEqual(overflow, [0, 0], address);
      }
    },
  );
}

Deno.test("a page of another site gets nothing from the console's routes", async () => {
  const paths = ["/overview", "/schedule?line=*+*+*+*+*"];
  const other = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(""),
  );
  await using _ = { [Symbol.asyncDispose]: () => other.shutdown() };
  await using context = await browser.newContext();
  const page = await context.newPage();
  await page.goto(`http://127.0.0.1:${other.addr.port}/`);
  for (const path of paths) {
    const answered = page.waitForResponse((response) => response.url() === service.url + path);
    await page.evaluate(
      (url) => fetch(url, { mode: "no-cors" }).catch(() => {}),
      service.url + path,
    );
    assert.equal((await answered).status(), 403, path);
    assert.equal((await service.json("GET", path)).status, 200, path);
  }
});
