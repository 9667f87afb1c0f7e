import assert from "node:assert/strict";
import { SMTPServer } from "smtp-server";
import { waitFor } from "../support/mod.ts";
import { checkAccessible, HOSTILE, launchBrowser, openConsole } from "./browser.ts";
import { SECRET, startOrders } from "./orders.ts";

/** Refuses every recipient until `up` is set. */
async function startMail() {
  const mail = { up: false, recipients: [] };
  const server = new SMTPServer({
    authOptional: true,
    disabledCommands: ["STARTTLS"],
    disableReverseLookup: true,
    closeTimeout: 1,
    onRcptTo({ address }, _session, done) {
      if (!mail.up) return done(new Error(HOSTILE));
      mail.recipients.push(address);
      done();
    },
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return Object.assign(mail, {
    url: `smtp://127.0.0.1:${server.server.address().port}`,
    [Symbol.asyncDispose]: () => new Promise((resolve) => server.close(resolve)),
  });
}

Deno.test("an order is seen, edited, placed, mailed, deleted and recovered in the console", async () => {
  await using started = new AsyncDisposableStack();
  const mail = started.use(await startMail());
  const { database, service } = await startOrders(started, mail.url);
  const browser = started.use(await launchBrowser());
  await using page = await openConsole(browser, service, "#/data/public/orders");
  const orders = async () => [...await database.sql`select * from orders order by id`];
  const grid = page.getByRole("grid", { name: "Rows" });
  const ada = { sub: "ada", email: "ada@example.com" };
  await page.signIn(SECRET);
  await page.sees("bob@example.com", grid);

  await page.viewAs("member", ada);
  await page.sees(/^1 row$/);
  assert.match(await grid.innerText(), /ada@example.com/);
  assert.doesNotMatch(await grid.innerText(), /bob/);

  // Members may write nothing, so the administrator edits.
  await page.press("Stop viewing as");
  await page.press("Open row 2");
  await page.dialog.getByRole("textbox", { name: "status" }).fill("paid");
  await page.press("Save", page.dialog);
  await page.dialog.waitFor({ state: "detached" });
  assert.equal((await orders())[1].status, "paid");

  await grid.getByRole("link", { name: "Open in products" }).last().click();
  await page.sees("Mug", grid);
  await page.sees(/^1 row$/);

  await page.viewAs("member", ada);
  await page.goTo("Functions");
  await page.getByLabel("JSON body").fill('{"product": 1, "quantity": 2}');
  await page.press("Invoke");
  assert.equal(await page.getByRole("group", { name: "Result" }).textContent(), '"3"');
  assert.equal((await orders())[2].customer, "ada");
  await page.press("Stop viewing as");

  await page.goTo("Jobs");
  await page.getByRole("link", { name: "Failed" }).click();
  await page.press("Details");
  await page.sees(HOSTILE, page.getByRole("group", { name: "Error" }));
  await page.sees('"customer": "ada"', page.getByRole("group", { name: "Data" }));
  mail.up = true;
  await page.press("Retry", page.dialog);
  await page.sees("No failed jobs");
  await waitFor(() => mail.recipients.length > 0);

  await page.goTo("Backups");
  await page.press("Back up now");
  await page.sees("Completed");
  const before = await orders();
  await page.goto(`${service.url}/#/data/public/orders`);
  for (const row of [1, 3]) await page.getByLabel(`Select row ${row}`).check();
  await page.press("Delete 2 rows");
  await page.press("Delete", page.dialog);
  await page.sees("Deleted 2 rows.");
  assert.equal((await orders()).length, 1);

  await page.goTo("Backups");
  await page.getByRole("link", { name: "Compare" }).click();
  await page.press("Compare");
  await page.press("Pick rows of public.orders");
  await page.getByLabel("Pick all these rows").check();
  await page.press("Preview 2 rows");
  await page.dialog.waitFor();
  await checkAccessible(page);
  await page.press("Recover", page.dialog);
  await page.sees("No differences");
  assert.deepEqual(await orders(), before);
  const { jobs } = (await service.json("GET", "/jobs?function=mail")).body;
  assert.deepEqual([jobs.length, mail.recipients], [1, [ada.email]], "the recovery mails nobody");
});
