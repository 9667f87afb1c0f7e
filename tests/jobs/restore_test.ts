import assert from "node:assert/strict";
import { connect, formatConnectionUrl } from "../../postgres/mod.ts";
import { runCommand, slowUnless, tempDirectory, waitFor } from "../support/mod.ts";
import { createOwnedDatabase, startInbox, startJobs } from "./support.ts";

async function succeed(args, DATABASE_URL) {
  const { code, stdout, stderr } = await runCommand(args, { env: { DATABASE_URL } });
  assert.equal(code, 0, stdout + stderr);
}

const CASES = [
  ["by another role with --no-owner", [], ["--no-owner"]],
  ["from a plain dump", ["--format", "plain"], []],
  ["with several sessions", ["--format", "directory"], ["-j", "2"]],
];

for (const [index, [how, backupFlags, restoreFlags]] of CASES.entries()) {
  slowUnless(index === 0)(
    `a restore ${how} fires nothing, and fails what was unfinished`,
    async () => {
      await using db = await createOwnedDatabase("create table orders (id int primary key)");
      await using folder = await tempDirectory();
      const never = Promise.withResolvers();
      using inbox = startInbox(({ data }) => data.new?.id === 2 && never.promise);
      {
        await using s = await startJobs(db.env);
        await s.deploy("mail", inbox.code, { on: [{ table: "orders" }], ordered: true });
        await s.enqueue("mail", "reminder", { runAt: "2099-01-01T00:00:00Z" });
        await db.sql.unsafe("insert into orders values (1), (2); delete from orders where id = 2");
        await Promise.all([s.until("mail", "done"), inbox.events(2)]);
        await s.stop("SIGKILL");
        never.resolve();
      }
      await db.sql`insert into orders values (3)`;
      await db.sql`update howdah.queue_replica set seen_at = seen_at - interval '1 day'`;
      const operator = await db.addRole("createdb in role pg_read_all_data");
      const url = formatConnectionUrl(operator.parameters);
      await succeed(
        ["backup", "--no-config-file", "-b", folder.path, ...backupFlags, db.name],
        url,
      );
      const restorer = restoreFlags.includes("--no-owner") ? operator.parameters : db.superuser;
      const copy = {
        ...index === 0 ? operator.parameters : db.parameters,
        dbname: `${db.name}_copy`,
      };
      const restore = ["restore", folder.path, "--to", copy.dbname, ...restoreFlags];
      await succeed(restore, formatConnectionUrl(restorer));
      await using stack = new AsyncDisposableStack();
      stack.defer(() => db.admin.unsafe(`drop database ${copy.dbname} with (force)`));

      inbox.calls.length = 0;
      const restored = stack.use(connect(copy, { max: 1 }));
      await restored`insert into orders values (4)`;
      // A replica may do these before it has noticed the restore.
      await restored`
        select howdah.recover_jobs(gen_random_uuid(), 0, '{}', true), howdah.relay_jobs('mail', 1, 1)`;
      const s = stack.use(await startJobs({ DATABASE_URL: formatConnectionUrl(copy) }));
      await s.until("mail", "done", 2);
      const [event, ...others] = await inbox.events(1);
      assert.deepEqual([event.new, others], [{ id: 4 }, []]);
      assert.ok(event.id > 1e9, "an id that was used after the backup is not used again");
      const failed = await s.jobs("mail", "failed");
      assert.equal(failed.length, 3);
      assert.match(failed[0].error, /unfinished in a backup that was restored/);
      assert.match(s.output(), /restored from a backup in which 3 jobs were unfinished/);
      assert.equal((await s.jobs("mail", "waiting")).length, 1);

      assert.deepEqual((await s.json("POST", "/jobs/retry")).body, { retried: 3 });
      await waitFor(() => inbox.calls.length === 4);
      const ofSecond = inbox.calls.filter(({ data }) => (data.new ?? data.old).id === 2);
      assert.deepEqual(ofSecond.map(({ data }) => data.operation), ["insert", "delete"]);
    },
  );
}
