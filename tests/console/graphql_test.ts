import assert from "node:assert/strict";
import { createDatabase, startService, waitFor } from "../support/mod.ts";
import { checkAccessible, HOSTILE, launchBrowser, openConsole } from "./browser.ts";

const SECRET = "sésame ouvre-toi";
const SETUP = `
  create table note (id int primary key, body text, extra jsonb);
  comment on table note is $$${HOSTILE}$$;
  insert into note values (1, '<b id=injected>first', '{"n": 9007199254740993}');
  alter table note enable row level security;
  create policy own on note using (body = current_setting('request.jwt.claims')::jsonb ->> 'sub')`;

const DELETE = "deleteManyNote(where: { body: { eq: $body } }) { id }";

// GraphiQL is slow to load, so these tests share one page.
const started = new AsyncDisposableStack();
let database, page, frame;
Deno.test.beforeAll(async () => {
  const browser = started.use(await launchBrowser());
  database = started.use(await createDatabase(SETUP));
  const env = { DATABASE_URL: database.url, RUNTIME_SECRET: SECRET };
  const service = started.use(await startService(env));
  page = started.use(
    await openConsole(browser, service, "#/graphql", {
      expected: /401.*\/graphql$|400.*\/explain$/,
    }),
  );
  await page.signIn(SECRET);
  frame = page.frameLocator("iframe");
});
Deno.test.afterAll(() => started.disposeAsync());

/** Replaces what an editor holds by pasting, since typing would close each brace twice. */
async function write(pane, text) {
  await frame.locator(`${pane} .view-lines:visible`).click();
  await page.keyboard.press("ControlOrMeta+a");
  await frame.locator(":focus").evaluate((input, text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    input.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
  }, text);
}
const writeQuery = (text) => write(".graphiql-query-editor", text);
const execute = () => frame.getByRole("button", { name: /^Execute/ }).click();
const resultHas = (text) =>
  waitFor(async () => {
    const shown = await frame.locator(".result-window .view-lines").innerText();
    return shown.replace(/\s/g, "").includes(text.replace(/\s/g, ""));
  }, `the result to have ${text}`);

Deno.test("GraphiQL opens with a query that works, and shows its result exactly", async () => {
  await page.sees("limit", frame);
  await execute();
  await resultHas("<b id=injected>first");
  await resultHas("9007199254740993");
});

Deno.test("GraphiQL's editors follow the system into the dark and back", async () => {
  const editor = frame.locator(".result-window .view-lines");
  for (const [colorScheme, isLightText] of [["dark", true], ["light", false]]) {
    await page.emulateMedia({ colorScheme });
    await waitFor(async () => {
      const colour = await editor.evaluate((lines) => getComputedStyle(lines).color);
      return Number(/\d+/.exec(colour)) > 128 === isLightText;
    }, `text that can be read in the ${colorScheme}`);
  }
});

Deno.test("the keyboard gets into the query editor with Enter, and out with Escape", async () => {
  await frame.locator(".graphiql-query-editor .graphiql-editor").focus();
  await page.keyboard.press("Enter");
  await frame.locator(".monaco-editor :focus").waitFor();
  await page.keyboard.press("Escape");
  await page.keyboard.press("Tab");
  assert.match(await frame.locator(":focus").getAttribute("aria-label"), /^Execute/);
});

Deno.test("GraphiQL completes names from the schema and shows comments as text", async () => {
  await writeQuery("{ note { ex");
  // Until the editor's worker has the schema, it answers that it has no suggestions.
  const suggestions = frame.locator(".suggest-widget:visible");
  await waitFor(
    async () => {
      const [shown] = await suggestions.allInnerTexts();
      if (shown?.includes("extra")) return true;
      if (!shown?.includes("Loading")) await page.keyboard.press("Control+Space");
    },
    "a suggestion",
    90_000,
  );
  await page.keyboard.press("Escape");
  assert.equal(await frame.locator(".monaco-editor :focus").count(), 1, "it closed only the list");
  await frame.getByRole("button", { name: "Show Documentation Explorer" }).click();
  await frame.getByRole("link", { name: "note", exact: true }).click();
  await page.sees("<b id=injected>", frame.locator(".graphiql-doc-explorer"));
  await frame.getByRole("button", { name: "Hide Documentation Explorer" }).click();
});

Deno.test("a subscription follows writes, also while another page is open", async () => {
  await writeQuery("subscription { note { live: body } }");
  await execute();
  await resultHas('"live"');
  await page.goTo("Jobs");
  await database.sql`insert into note values (2, 'second')`;
  await page.goTo("GraphQL");
  await resultHas('"second"');

  await frame.getByRole("button", { name: /^Stop/ }).click();
  await writeQuery("subscription { nothing }");
  await execute();
  await resultHas("Cannot query field");
});

Deno.test("a query, a subscription and a plan are those of the caller who is viewed as", async () => {
  await database.sql`insert into note values (3, 'Zoë 🐘')`;
  await page.viewAs("pg_read_all_data", { sub: "Zoë 🐘" });
  await writeQuery("{ mine: note { id } }");
  await execute();
  await resultHas('"mine": [{ "id": 3 }]');
  await writeQuery("subscription { live: note { id } }");
  await execute();
  await resultHas('"live": [{ "id": 3 }]');
  await frame.getByRole("button", { name: /^Stop/ }).click();

  await page.press("SQL and plan");
  await page.sees("request.jwt.claims", page.getByRole("group", { name: "Plan" }));
  await page.press("Close");
  await page.press("Stop viewing as");
});

Deno.test("the SQL and plan are of what the editors hold, and running it writes nothing", async () => {
  await writeQuery(`query A { nothing } mutation B($body: String) { ${DELETE} }`);
  await frame.getByRole("button", { name: "Variables" }).click();
  await write(".graphiql-editor-tool", JSON.stringify({ body: "<b id=injected>first" }));
  await page.press("SQL and plan");
  await page.sees("Cannot query field", page.dialog);
  await page.press("Close");
  await writeQuery(`query A { note { id } } mutation B($body: String) { ${DELETE} }`);
  await page.press("SQL and plan");
  await page.getByLabel("Operation").selectOption("B");
  await page.sees(
    "'<b id=injected>first'",
    page.getByRole("group", { name: "Parameters" }).first(),
  );
  await page.sees(/delete/i, page.getByRole("textbox", { name: "Statement" }).first());
  await page.getByLabel("Run it for real timings").check();
  await page.sees("actual time", page.dialog);
  await checkAccessible(page);
  await page.press("Close");
  assert.equal((await database.sql`select from note where id = 1`).length, 1);
});

Deno.test("a credential in the headers editor replaces the secret, and neither is stored", async () => {
  await frame.getByRole("button", { name: "Headers" }).click();
  await write(".graphiql-editor-tool", '{"X-API-Key": "not-a-key"}');
  await writeQuery("subscription { note { id } }");
  await execute();
  await resultHas("closed with code 4403");
  await writeQuery("{ last: note { id } }");
  await execute();
  await resultHas('"UNAUTHENTICATED"');
  const kept = await waitFor(async () => {
    const text = await page.evaluate(() => JSON.stringify(localStorage));
    return text.includes("last: note") && text;
  });
  assert.doesNotMatch(kept, /not-a-key|ouvre-toi/);
});
