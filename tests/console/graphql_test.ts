import assert from "node:assert/strict";
import { createDatabase, startService, waitFor } from "../support/mod.ts";
import { HOSTILE, launchBrowser, openConsole } from "./browser.ts";

const SECRET = "sésame ouvre-toi";
const SETUP = `
  create table note (id int primary key, body text, extra jsonb);
  comment on table note is $$${HOSTILE}$$;
  insert into note values (1, '<b id=injected>first', '{"n": 9007199254740993}')`;

// GraphiQL is slow to load, so these tests share one page.
const started = new AsyncDisposableStack();
let database, page, frame;
Deno.test.beforeAll(async () => {
  const browser = started.use(await launchBrowser());
  database = started.use(await createDatabase(SETUP));
  const env = { DATABASE_URL: database.url, RUNTIME_SECRET: SECRET };
  const service = started.use(await startService(env));
  page = started.use(
    await openConsole(browser, service, "#/graphql", { expected: /401.*\/graphql$/ }),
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
