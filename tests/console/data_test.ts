import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { withLineEnds } from "../../console/app/pages/data/edit/draft.ts";
import { roleNamed, running, SECRET, shareService } from "../data/setup.ts";
import { SEEDED, slowUnless, waitFor } from "../support/mod.ts";
import { checkAccessible, HOSTILE, launchBrowser, openConsole, textOf } from "./browser.ts";

const MEMBER = roleNamed("member");
const NAME = `<b id=injected>=1+1/#?"`;
const quoted = `"${NAME.replaceAll('"', '""')}"`;

const t = shareService(`
  create table authors (id int generated always as identity primary key, name text not null);
  insert into authors (name) values ('Ann'), ('Bob');
  create table books (id int primary key, author int references authors on delete cascade,
    sold int8, price numeric, note text default 'none', body text);
  insert into books values (1, 1, 1, 1, null, repeat(E'line\\r\\n', 100)), (2, 2, 2, 2, '', ''), (3, 1, 3, 3, 'NULL', '');
  create role ${MEMBER};
  grant select on books to ${MEMBER};
  alter table books enable row level security;
  create policy own on books using (author = (current_setting('request.jwt.claims')::json ->> 'sub')::int);
  create view titles as select id from books;
  create table ${quoted} (${quoted} text primary key, n int);
  insert into ${quoted} values ($$${HOSTILE}$$, -1), ('=1+1', 2);
  create schema large;
  create table large.wide as select n as id, ${
  Array.from({ length: 199 }, (_, n) => `n + ${n} as c${n}`)
}
    from generate_series(1, 600) n;
  do $$ begin for n in 1..1000 loop execute format('create table large.t%s (n int)', n); end loop; end $$;
`);

let browser, page, scripts;
Deno.test.beforeAll(async () => {
  browser = await launchBrowser();
  page = await openConsole(browser, t.service, "#/data", { expected: /status of (409|422)/ });
  await page.signIn(SECRET);
  await page.getByRole("grid").waitFor();
  scripts = await page.evaluate(() =>
    performance.getEntriesByType("resource").map(({ name }) => name).filter((name) =>
      /\.js(\?|$)/.test(name)
    )
  );
});
Deno.test.afterAll(async () => {
  await using _ = browser;
  await page?.[Symbol.asyncDispose]();
});

const visit = (address) => page.evaluate((hash) => void (location.hash = hash), address);
/** Rows and columns count from 0, without the header and the cell that leads a row. */
const cell = (row, column) =>
  page.locator(`[aria-rowindex="${row + 2}"] > [aria-colindex="${column + 2}"]`);
const shows = (row, column, text) =>
  waitFor(async () => await cell(row, column).textContent() === text, text);
const field = (name) => page.dialog.getByRole("textbox", { name, exact: true });
const closed = () => page.dialog.waitFor({ state: "detached" });
const keys = async (...names) => {
  for (const name of names) await page.keyboard.press(name);
};
const book = async (id) =>
  (await t.sql`select sold::text, price::text, note, body from books where id = ${id}`)[0];
async function open(table, query = "") {
  await visit("#/data/public/titles?tab=structure");
  await page.card("Columns").waitFor();
  await visit(`#/data/${table}${query}`);
  await page.getByRole("grid").waitFor();
}

Deno.test("Data loads less than 150 kB of compressed script", async () => {
  const sizes = await Promise.all(
    scripts.map(async (url) => gzipSync(await (await fetch(url)).bytes()).length),
  );
  const total = sizes.reduce((sum, size) => sum + size, 0);
  assert.ok(total > 10_000 && total < 150_000, `${total}`);
});

Deno.test("by keyboard alone, a bigint and a numeric are edited and keep every digit", async () => {
  const { body } = await book(1);
  await open("public/books");
  await page.getByRole("button", { name: "Insert row" }).focus();
  const edits = { sold: "9223372036854775807", price: "12345678901234567890.123456789010" };
  await keys("Tab", "ArrowRight");
  for (const [name, value] of Object.entries(edits)) {
    await keys("ArrowRight", "Enter");
    await field(name).and(page.locator(":focus")).waitFor();
    await page.keyboard.insertText(value);
    await keys("Enter");
    await closed();
  }
  await shows(0, 3, edits.price);
  assert.deepEqual(await book(1), { ...edits, note: null, body });

  await keys("ArrowUp", "Enter");
  await shows(2, 0, "1");
  assert.match(page.url(), /books\?asc=price$/);
  await keys("ArrowDown", " ", "Delete");
  await page.sees("Delete 1 row from books?");
  await keys("Escape");
  await closed();
  await keys("Home", "ArrowRight", "Alt+Enter");
  await shows(0, 1, "Bob");
});

Deno.test("NULL, empty text and the default are told apart, and a long value is saved whole", async () => {
  await open("public/books");
  const marks = await Promise.all(
    [0, 1, 2].map((row) => cell(row, 4).locator(".grid-mark").allTextContents()),
  );
  assert.deepEqual(marks, [["NULL"], ["empty"], []]);
  await checkAccessible(page);
  for (const [button, stored] of [["Set NULL", ""], ["Use default", "none"], ["Set NULL", null]]) {
    await cell(0, 4).dblclick();
    await page.press(`${button} for note`);
    await page.press("Save");
    await closed();
    assert.equal((await book(1)).note, stored);
  }
  await page.press("Open row 1");
  await field("body").press("Control+End");
  await page.keyboard.type("a\nb");
  await checkAccessible(page);
  await page.press("Save");
  await closed();
  assert.equal((await book(1)).body, `${"line\r\n".repeat(100)}a\r\nb`);
});

Deno.test("typing in a text area leaves the other line ends as they were", () => {
  const text = fc.array(fc.constantFrom("a", "\r\n", "\n", "\rb", "😀")).map((parts) =>
    parts.join("")
  );
  const shown = (value) => value.replace(/\r\n?/g, "\n");
  fc.assert(
    fc.property(text, text, (head, tail) => {
      assert.equal(withLineEnds(head + tail, `${shown(head)}x${shown(tail)}`), `${head}x${tail}`);
    }),
    SEEDED,
  );
});

Deno.test("the second of two editors is shown what the first saved, and loses nothing", async () => {
  await open("public/books");
  await cell(1, 2).dblclick();
  await field("sold").fill("77");
  await t.sql`update books set sold = 5, note = 'theirs' where id = 2`;
  await page.press("Save");
  await page.sees("Someone else has changed this row");
  assert.match(
    await page.getByRole("group", { name: "What they saved" }).textContent(),
    /sold5notetheirs$/,
  );
  assert.deepEqual([(await book(2)).sold, await field("sold").inputValue()], ["5", "77"]);
  await page.press("Save");
  await closed();
  assert.deepEqual(await book(2), { sold: "77", price: "2", note: "theirs", body: "" });
});

Deno.test("relations lead both ways, and filters are part of the address", async () => {
  await open("public/books");
  await cell(0, 1).getByRole("link", { name: "Open in authors" }).click();
  await shows(0, 1, "Ann");
  await page.press("Open row 1");
  await page.getByRole("navigation", { name: "Referenced by" }).getByRole("link", { name: "books" })
    .click();
  await page.sees(/^2 rows$/);
  await page.press("Filter");
  await page.press("Add a filter");
  await page.getByLabel("Comparison").last().selectOption("gt");
  await page.getByLabel("Value").last().fill("1");
  await keys("Enter");
  await shows(0, 0, "3");
  assert.match(page.url(), /#\/data\/public\/books\?eq\.author=1&gt\.id=1$/);
  await page.goBack();
  await shows(0, 0, "1");
});

Deno.test("a row is inserted, and deleting it asks first and names what goes with it", async () => {
  await open("public/authors");
  await page.press("Insert row");
  await page.press("Insert");
  await page.sees("violates not-null constraint");
  await field("name").fill("Cy");
  await page.press("Insert");
  await shows(0, 1, "Cy");
  await page.getByLabel("Select row 1", { exact: true }).check();
  await page.press("Delete 1 row");
  await page.sees("Rows of books that refer to it are deleted too.");
  assert.equal((await t.sql`table authors`).length, 3);
  await page.press("Delete", page.dialog);
  await page.sees("Deleted 1 row.");
  assert.deepEqual((await t.sql`table authors`).map(({ name }) => name), ["Ann", "Bob"]);
});

Deno.test("names, values and errors with markup or formulas stay text, also in the export", async () => {
  await page.getByRole("navigation", { name: "Tables" }).getByRole("link", { name: NAME }).click();
  await page.getByRole("columnheader", { name: NAME }).waitFor();
  await page.getByRole("gridcell", { name: HOSTILE }).waitFor();
  await cell(0, 1).dblclick();
  await field("n").fill(HOSTILE);
  await page.press("Save");
  await page.sees(`type integer: "${HOSTILE}"`);
  assert.equal(await page.locator("#injected").count(), 0);
  await page.press("Cancel");
  await page.press("Export");
  const downloading = page.waitForEvent("download");
  await page.press("Download");
  const csv = await Deno.readTextFile(await (await downloading).path());
  assert.ok(csv.includes(`\r\n"'=1+1",2\r\n`) && csv.includes(`</b>",-1\r\n`), csv);
});

Deno.test("200 columns, 500 rows and 1,000 tables put only what is in view into the page", async () => {
  const size = () => page.evaluate(() => document.querySelectorAll("*").length);
  await open("large/wide", "?limit=500");
  await cell(0, 0).click();
  assert.ok(await size() < 3000, `${await size()}`);
  await keys("Control+End");
  await cell(499, 199).and(page.locator(":focus")).waitFor();
  await shows(498, 198, "696");
  assert.ok(await size() < 3000, `${await size()}`);
  await page.press("Next page");
  await page.sees("501–600 of 600 rows");
  await page.getByLabel("Find a table").fill("T1000");
  await page.getByRole("link", { name: "t1000" }).click();
  await page.sees("No rows yet");
  await page.getByLabel("Find a table").fill("");
});

for (const [size, total] of [[200_000, "200,000"], [1_000_000, "1,000,000"]]) {
  slowUnless(size < 1_000_000)(
    `a table of ${total} rows without a key is paged and edited`,
    async () => {
      await t.sql.unsafe(
        `create unlogged table large.rows_${size} as select n from generate_series(1, ${size}) n;
      analyze large.rows_${size}`,
      );
      await open(`large/rows_${size}`);
      await page.press("Next page");
      await page.sees(`101–200 of about ${total} rows`);
      await cell(0, 0).dblclick();
      await field("n").fill("0");
      await keys("Enter");
      await closed();
      assert.deepEqual([
        ...await t.sql.unsafe(`select n from large.rows_${size} where n in (0, 101)`),
      ], [{ n: 0 }]);
    },
  );
}

Deno.test("viewed as a caller, Data and SQL show that caller's rows, and Structure says why", async () => {
  await open("public/books");
  await page.viewAs(MEMBER, { sub: "2" });
  await page.sees(/^1 row$/);
  await page.sees(`The role ${MEMBER} may not change this table.`);
  await page.getByRole("link", { name: "Structure" }).click();
  await page.sees("request.jwt.claims", page.card("Policies"));
  await checkAccessible(page);
  await run("select id, current_user from books");
  await shows(0, 1, MEMBER);
  await page.sees(/^1 row ·/);
  await page.evaluate(() => sessionStorage.removeItem("howdah:view-as"));
  await page.reload();
});

const editor = () => page.getByRole("textbox", { name: "SQL" });
async function run(script, button = "Run") {
  await visit("#/sql");
  await editor().fill(script);
  await page.press(button);
}

Deno.test("SQL completes tables and their columns from the catalog", async () => {
  await visit("#/sql");
  await editor().fill("");
  for (
    const [typed, offered] of [["select * from boo", /^books$/], [
      " where pri",
      /^price\s*numeric$/,
    ]]
  ) {
    await page.keyboard.type(typed);
    await page.getByRole("option", { name: offered }).click();
  }
  assert.equal(await textOf(editor()), "select * from books where price");
});

Deno.test("SQL shows each statement's rows, an error at its place, and a plan", async () => {
  await run(
    `select $$${HOSTILE}$$ as ${quoted}; select 9007199254740993;\nselect ${quoted} from books`,
  );
  await page.sees(`column "${NAME}" does not exist`);
  await page.sees("Line 2, column 8:");
  await shows(0, 0, "9007199254740993");
  await page.press("1 · SELECT");
  await shows(0, 0, HOSTILE);
  assert.equal(await page.locator("#injected").count(), 0);
  await checkAccessible(page);
  await run("select generate_series(1, 1e9)");
  await page.sees("First 1,000 rows");
  await run("select * from books where sold > 3", "Analyze");
  await page.sees("Rows Removed by Filter: 1", page.getByRole("group", { name: "Plan" }));
  await checkAccessible(page);
});

Deno.test("SQL writes nothing until it is switched, and asks before it deletes", async () => {
  await run("-- as agreed on\ndelete from books where id = 3");
  await page.sees("DELETE is not allowed in a read-only run.");
  await page.press("Allow writes");
  await page.press("Run");
  await page.sees("Run DELETE?");
  assert.ok(await book(3));
  await page.press("Run", page.dialog);
  await page.sees(/^Committed$/);
  assert.equal(await book(3), undefined);
});

Deno.test("a long run ends on Cancel, on leaving the page, and on a reload", async () => {
  const count = async () => (await running(t.sql, "as slow")).length;
  const cancel = () => page.press("Cancel").then(() => page.sees("The run was cancelled."));
  for (const end of [cancel, () => page.goTo("Data"), () => page.reload()]) {
    await run("select pg_sleep(600) as slow");
    await waitFor(count);
    await end();
    await waitFor(async () => await count() === 0);
  }
});
