import assert from "node:assert/strict";
import { startService } from "../support/mod.ts";
import { deploy, HOSTILE, launchBrowser, openConsole, textOf } from "./browser.ts";

Deno.test("bindings and runs are listed, filtered and linked, with their text as text", async () => {
  await using browser = await launchBrowser();
  await using service = await startService();
  await using page = await openConsole(browser, service, "#/hooks");
  await page.sees("No function is bound yet.");
  await page.sees("No runs yet");

  const throwing = `const handler = () => { throw new Error(${JSON.stringify(HOSTILE)}); };`;
  await deploy(service, "fails", throwing, { hookType: "pre-provision", projectId: HOSTILE });
  await deploy(service, "works", "const handler = () => 1;", { hookType: "post-provision" });
  await service.json("POST", "/hooks/pre-provision", { projectId: HOSTILE });
  await service.json("POST", "/hooks/post-provision", { projectId: "shop" });
  await page.poll();
  const tile = page.getByRole("listitem").filter({ hasText: "pre-provision" });
  await page.sees(`fails for ${HOSTILE}`, tile);

  const rows = page.locator("tbody tr");
  await rows.nth(1).waitFor();
  const cells = (index) => rows.nth(index).getByRole("cell").allTextContents();
  assert.match((await cells(0)).slice(1).join("|"), /^post-provision\|shop\|OKworks [\d.]+ m?s$/);
  const [, event, project, results] = await cells(1);
  assert.deepEqual([event, project], ["pre-provision", HOSTILE]);
  assert.ok(results.startsWith("Failedfails") && results.endsWith(HOSTILE), results);

  await page.getByLabel("Event", { exact: true }).selectOption("pre-provision");
  await rows.nth(1).waitFor({ state: "detached" });
  await rows.getByRole("link", { name: "fails" }).click();
  assert.equal(await textOf(page.getByRole("textbox", { name: "Code" })), throwing);
});
