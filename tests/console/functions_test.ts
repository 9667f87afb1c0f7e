import assert from "node:assert/strict";
import { startService, waitFor } from "../support/mod.ts";
import { deployFiles } from "../project/support.ts";
import { deploy, HOSTILE, launchBrowser, openConsole, textOf } from "./browser.ts";

let browser, service;
Deno.test.beforeAll(async () => {
  [browser, service] = await Promise.all([launchBrowser(), startService()]);
});
Deno.test.afterAll(() => Promise.all([browser.close(), service[Symbol.asyncDispose]()]));

const open = (id, options) => openConsole(browser, service, `#/functions/${id}`, options);
const editorOf = (page) => page.getByRole("textbox", { name: "Code" });
const stored = async (id) => (await service.json("GET", `/scripts/${id}`)).body;
const returning = (value) => `export const handler = () => ${JSON.stringify(value)};`;

async function invoke(page) {
  await page.press("Invoke");
  return await page.getByRole("group", { name: "Result" }).textContent();
}

Deno.test("a function is written, deployed and invoked with the keyboard alone", async () => {
  await using page = await open("");
  await page.sees("No functions yet");
  await page.sees("a restart loses them");
  const { keyboard } = page;
  const tabTo = (control) =>
    waitFor(async () => {
      if (await control.evaluate((element) => element === document.activeElement)) return true;
      await keyboard.press("Tab");
    });
  await tabTo(page.getByRole("link", { name: "New" }));
  await keyboard.press("Enter");
  await page.locator("[name=id]:focus").waitFor();
  await keyboard.type("double");
  await editorOf(page).waitFor();
  await keyboard.press("Tab");
  await keyboard.press("ControlOrMeta+a");
  await keyboard.type("function handler({ n }) {\n");
  await keyboard.type("console.log('got', n);\n");
  await keyboard.press("Tab");
  await keyboard.type("return n * 2; }");
  await keyboard.press("Escape");
  await tabTo(page.getByRole("button", { name: "Deploy" }));
  await keyboard.press("Enter");

  await page.sees("Version 1 · 0 calls");
  await tabTo(page.getByLabel("JSON body"));
  await keyboard.press("ControlOrMeta+a");
  await keyboard.type('{"n": 21}');
  await keyboard.press("Control+Enter");
  assert.equal(await page.getByRole("group", { name: "Result" }).textContent(), "42");
  await page.sees("got 21", page.getByRole("log"));
  const code = "function handler({ n }) {\n  console.log('got', n);\n    return n * 2; }";
  assert.equal((await stored("double")).code, code);
  assert.equal(await textOf(editorOf(page)), code, "tabbing through typed nothing");
});

Deno.test("a function is redeployed, rolled back and deleted", async () => {
  await deploy(service, "__proto__", returning("one"));
  // A poll that is on its way may arrive after the deletion.
  await using page = await open("__proto__", { expected: /404.*\/logs\/__proto__/ });
  await editorOf(page).fill(returning("two"));
  await page.press("Deploy");
  await page.sees("Version 2 is deployed.");
  assert.equal(await invoke(page), '"two"');

  await page.press("View version 1");
  await page.sees(returning("one"), page.dialog);
  await page.keyboard.press("Escape");
  await page.press("Roll back to version 1");
  await page.press("Roll back", page.dialog);
  await page.sees("Version 1 is current.");
  assert.equal(await textOf(editorOf(page)), returning("one"));
  assert.equal(await invoke(page), '"one"');

  await page.press("Delete");
  await page.press("Cancel", page.dialog);
  assert.equal((await stored("__proto__")).version, 1);
  await page.press("Delete");
  await page.press("Delete", page.dialog);
  await page.getByRole("link", { name: "__proto__" }).waitFor({ state: "detached" });
  assert.equal((await stored("__proto__")).code, "SCRIPT_NOT_FOUND");
});

Deno.test("an answer that was overtaken by a deploy does not bring the old code back", async () => {
  await deploy(service, "overtaken", returning(1));
  await using page = await open("+new");
  const late = Promise.withResolvers();
  const hold = async (route) => late.resolve({ route, response: await route.fetch() });
  await page.route("**/scripts/overtaken", hold, { times: 1 });
  await page.getByRole("link", { name: "overtaken" }).click();
  const { route, response } = await late.promise;
  await deploy(service, "overtaken", returning(2));
  await page.poll();
  await waitFor(async () => await textOf(editorOf(page)) === returning(2));
  await Promise.all([
    page.waitForEvent("requestfinished", (each) => each === route.request()),
    route.fulfill({ response }),
  ]);
  await page.press("View version 1");
  await page.dialog.waitFor();
  assert.equal(await textOf(page.locator(".source .cm-content")), returning(2));
});

Deno.test("settings survive an edit of the code, and each can be changed or cleared", async () => {
  const code = "export const handler = (_, ctx) => ctx.secrets;";
  const settings = {
    hookType: ["pre-backup"],
    projectId: HOSTILE,
    schedule: "0 0 1 1 *",
    timeoutMs: 20_000,
    memoryMb: 200,
    allowedHosts: [],
    public: true,
  };
  const current = async () => {
    const script = await stored("tuned");
    return Object.fromEntries(Object.keys(settings).map((name) => [name, script[name]]));
  };
  await deploy(service, "tuned", code, { ...settings, secrets: { OLD: "kept" } });
  await using page = await open("tuned");
  await editorOf(page).fill(`${code}\n`);
  await page.press("Deploy");
  await page.sees("Version 2 is deployed.");
  assert.deepEqual(await current(), settings);
  assert.deepEqual((await service.json("POST", "/invoke/tuned", {})).body, { OLD: "kept" });

  await page.locator("summary").click();
  for (const label of ["pre-backup", "post-backup", "Public", "Replace the secrets"]) {
    await page.getByLabel(label).click();
  }
  for (const label of ["Project", "Schedule", "Memory in MB"]) await page.getByLabel(label).clear();
  await page.getByLabel("Timeout in ms").fill("25000");
  await page.getByLabel("Allowed hosts").fill("127.0.0.1:1, localhost:2");
  await page.getByLabel("New secrets").fill("TOKEN=a=b\nforgotten");
  await page.press("Deploy");
  await page.sees("Line 2 of the secrets is not NAME=value.");
  await page.getByLabel("New secrets").fill("TOKEN=a=b\n");
  await page.press("Deploy");
  await page.sees("Set: TOKEN");
  assert.deepEqual(await current(), {
    hookType: ["post-backup"],
    projectId: null,
    schedule: null,
    timeoutMs: 25_000,
    memoryMb: null,
    allowedHosts: ["127.0.0.1:1", "localhost:2"],
    public: false,
  });
  assert.deepEqual((await service.json("POST", "/invoke/tuned", {})).body, { TOKEN: "a=b" });
  await page.getByLabel("Replace the secrets").check();
  assert.equal(await page.getByLabel("New secrets").inputValue(), "");
});

Deno.test("edits outlast a refused deploy, a change of page and someone else's deploy", async () => {
  await deploy(service, "shared", returning(1));
  const viewport = { width: 1280, height: 400 };
  await using page = await open("shared", { viewport, expected: /400.*\/deploy$/ });
  const broken = `throw new Error(${JSON.stringify(HOSTILE)});`;
  await editorOf(page).fill(broken);
  await page.keyboard.press("Control+Enter");
  const refusal = page.card("Source").getByRole("status");
  await page.sees(HOSTILE, refusal);
  assert.ok((await refusal.boundingBox()).y < viewport.height, "the reason is in view");
  await page.goTo("Jobs");
  await deploy(service, "shared", returning(2));
  await page.goBack();
  await page.sees("Version 2 has become current since you began to edit.");
  assert.equal(await textOf(editorOf(page)), broken);
  await page.press("Discard");
  assert.equal(await textOf(editorOf(page)), returning(2));
});

Deno.test("an id that is unknown, invalid or taken is explained as text", async () => {
  await deploy(service, "taken", returning("mine"));
  await using page = await open(encodeURIComponent(HOSTILE), { expected: /400.*\/deploy$/ });
  await page.sees(`Nothing is deployed as ${HOSTILE}.`);
  await page.getByRole("link", { name: "Write a function" }).click();
  for (const [id, reason] of [[HOSTILE, "must be 1 to 128 letters"], ["taken", "exists already"]]) {
    await page.getByLabel("Id", { exact: true }).fill(id);
    await page.press("Deploy");
    await page.sees(reason);
  }
  assert.equal((await stored("taken")).code, returning("mine"));
});

Deno.test("results, pages and errors are shown as text, and a redirect is not followed", async () => {
  const code = `const text = ${JSON.stringify(HOSTILE)};
    const typed = (body, type) => new Response(body, { headers: { "content-type": type } });
    export function handler({ as }) {
      if (as === "error") throw new Error(text);
      if (as === "page") return typed(text, "text/html");
      if (as === "number") return typed("[9007199254740993]", "application/json");
      if (as === "bytes") return typed(new Uint8Array([255]), "image/png");
      if (as === "redirect") return { status: 307, headers: { location: "/backups" }, body: "" };
      return text;
    }`;
  await deploy(service, "shapes", code);
  await using page = await open("shapes", { expected: /500.*\/invoke\/shapes$/ });
  const ask = (as) => page.getByLabel("JSON body").fill(JSON.stringify({ as }));
  const answerTo = (as) => ask(as).then(() => invoke(page));
  assert.equal(JSON.parse(await answerTo("value")), HOSTILE);
  assert.equal(await answerTo("page"), HOSTILE);
  assert.equal(JSON.parse(await answerTo("error")).error, HOSTILE);
  assert.equal(await answerTo("number"), "[\n  9007199254740993\n]");
  for (const [as, shown] of [["bytes", "not text (image/png)"], ["redirect", "not followed"]]) {
    await ask(as);
    await page.press("Invoke");
    await page.sees(shown);
  }
});

Deno.test("logs follow the calls of others, with each line once and as text", async () => {
  await deploy(
    service,
    "chatty",
    "const handler = (lines) => lines.forEach((l) => console.log(l));",
  );
  await using page = await open("chatty");
  await page.sees("What the function prints appears here.");
  const batches = [[HOSTILE, "same", "same"], ["same", "last"]];
  for (const batch of batches) {
    await service.json("POST", "/invoke/chatty", batch);
    await page.sees(batch.at(-1), page.getByRole("log"));
  }
  assert.deepEqual(await page.locator(".log .message").allTextContents(), batches.flat());
});

Deno.test("a bundled function shows its files as written, and keeps its bundle when a setting changes", async () => {
  const files = {
    "index.ts": 'export { handler } from "./lib.ts";\n',
    "lib.ts": `// ${HOSTILE}\nexport const handler = (): number => 7;\n`,
  };
  await deployFiles(service, "bundled", files);
  const before = await stored("bundled");
  await using page = await open("bundled");
  await page.sees("This function is bundled");
  const shown = page.getByRole("textbox", { name: "Source file" });
  assert.equal(await textOf(shown), files["index.ts"]);
  await page.getByRole("combobox", { name: "File" }).selectOption("lib.ts");
  await shown.click();
  await page.keyboard.type("typed\n");
  assert.equal(await textOf(shown), files["lib.ts"]);
  assert.equal(await editorOf(page).count(), 0);

  await page.getByText("Settings").click();
  await page.getByLabel("Base path").fill("/bundled");
  await page.press("Deploy");
  await page.sees("Version 2 is deployed");
  const { code, sources, basePath } = await stored("bundled");
  assert.deepEqual([code, sources, basePath], [before.code, files, "/bundled"]);
  assert.equal(await invoke(page), "7");
  await page.press("View version 1");
  const earlier = page.getByRole("dialog").getByRole("textbox", { name: "Source file" });
  assert.equal(await textOf(earlier), files["index.ts"]);
});

Deno.test("a call has the method, path, query and headers that were typed", async () => {
  const code = `export default { fetch: async (request) => Response.json(
    [request.method, request.url.replace(/.*?\\/\\/[^/]*/, ""), request.headers.get("x-shop"), await request.text()],
    { headers: { "x-made-by": "echo" } }) };`;
  await deploy(service, "echo", code);
  await using page = await open("echo");
  await page.getByLabel("Method").selectOption("PUT");
  await page.getByLabel("Path", { exact: true }).fill("/../orders/7?full=1");
  await page.getByLabel("Headers", { exact: true }).fill("X-Shop: a: b\nContent-Type: text/plain");
  await page.getByLabel("Body", { exact: true }).fill("not JSON");
  assert.deepEqual(JSON.parse(await invoke(page)), ["PUT", "/orders/7?full=1", "a: b", "not JSON"]);
  await page.press("Response headers");
  await page.sees("x-made-by: echo");
});

Deno.test("code is highlighted, keeps its line ends, and its schedule is put into words", async () => {
  const code = "export const handler =\r\n  () => 'text';\r\n";
  await deploy(service, "timed", code, { schedule: "0 9 1 1 *" });
  await using page = await open("timed");
  await page.sees(/^At 09:00, on day 1 of the month, only in January \(.+\) · next in \d/);
  const colourOf = (text) =>
    editorOf(page).getByText(text, { exact: true }).evaluate((span) =>
      getComputedStyle(span).color
    );
  assert.notEqual(await colourOf("export"), await colourOf("'text'"));
  await page.locator("summary").click();
  await page.getByLabel("Schedule").fill("61 * * * *");
  await page.sees("is not valid");
  await page.getByLabel("Schedule").fill("0 0 29 2 *");
  await page.press("Deploy");
  await page.sees("Version 2 is deployed.");
  assert.equal((await stored("timed")).code, code);
});
