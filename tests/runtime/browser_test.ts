import assert from "node:assert/strict";
import { launchBrowser } from "../console/browser.ts";
import { slowTest } from "../support/mod.ts";
import { FORMS, startFunctions, startServer } from "./support.ts";

const FAIL = `({ how }) => {
  if (how === "throw") throw new Error("No");
  return how === "exit" ? Deno.exit(1) : new Promise(() => {});
}`;
const CODES = { throw: "FUNCTION_ERROR", wait: "EXECUTION_TIMEOUT", exit: "FUNCTION_CRASHED" };

/** What a page gets for a JSON POST, which needs a preflight: the error's code, or "blocked". */
const codeSeen = (page, url, how, credentials) =>
  page.evaluate(([url, how, credentials]) => {
    const headers = { "content-type": "application/json", "x-client-info": "page" };
    return fetch(url, { method: "POST", headers, body: JSON.stringify({ how }), credentials })
      .then(async (response) => (await response.json()).code, () => "blocked");
  }, [url, how, credentials]);

slowTest(
  "a listed page reads a function's failures in a browser, also when it sends cookies",
  async () => {
    using site = startServer();
    await using browser = await launchBrowser();
    const page = await browser.newPage();
    await page.goto(site.url);
    for (const RUNTIME_SECRET of [undefined, "administrator-secret"]) {
      await using s = await startFunctions({ RUNTIME_SECRET, CORS_ORIGINS: site.url });
      for (const [id, form] of Object.entries(FORMS)) {
        await s.deploy(id, form(FAIL), { public: true });
        const url = `${s.url}/invoke/${id}`;
        assert.equal(await codeSeen(page, url, "throw", "omit"), CODES.throw, id);
        assert.equal(await codeSeen(page, url, "throw", "include"), CODES.throw, id);
        assert.equal(await codeSeen(page, url, "exit", "include"), CODES.exit, id);
      }
      await s.deploy("slow", FORMS.fetch(FAIL), { public: true, timeoutMs: 100 });
      assert.equal(await codeSeen(page, `${s.url}/invoke/slow`, "wait", "include"), CODES.wait);
    }
    await using open = await startFunctions({ CORS_ORIGINS: "*" });
    await open.deploy("any", FORMS.fetch(FAIL));
    const url = `${open.url}/invoke/any`;
    assert.equal(await codeSeen(page, url, "throw", "omit"), CODES.throw);
    assert.equal(await codeSeen(page, url, "throw", "include"), "blocked");
  },
);
