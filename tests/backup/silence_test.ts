import assert from "node:assert/strict";
import {
  createDatabase,
  slowTest,
  startCluster,
  startSilentProxy,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import * as t from "./support.ts";

slowTest(
  "commands whose connections go silent fail, leave no session, and work the next time",
  async () => {
    await using cluster = await startCluster();
    await using database = await createDatabase(t.SAMPLE, { cluster });
    await using directory = await tempDirectory();
    const direct = t.commandsFor(database, directory.path);
    await t.succeeds(direct.backup(database.name));
    const dump = t.find(directory.path, /\.dump$/);

    /** Runs a command twice: into a silence that begins at the statement `at`, and after it. */
    async function check(at, run) {
      await using proxy = await startSilentProxy(database.parameters);
      await using output = await tempDirectory();
      const name = t.uniqueName("silent");
      const commands = t.commandsFor(proxy, output.path, { PGAPPNAME: name });
      proxy.silenceAt(at);
      await t.fails(run(commands), /the connection went silent/);
      const left = () =>
        database.sql`select from pg_stat_activity
      where starts_with(application_name, ${name}) and xact_start is not null`;
      await waitFor(async () => (await left()).length === 0);
      await t.succeeds(run(commands));
    }
    async function checkRestore(...flags) {
      const to = t.uniqueName();
      await check("z_gate (body) FROM stdin", ({ restore }) => restore(dump, "--to", to, ...flags));
      assert.deepEqual(await t.contentOf(database, to), await t.contentOf(database, database.name));
    }
    // These silence pg_dumpall, pg_restore and psql.
    await Promise.all([
      check("rolcanlogin, rolconnlimit", ({ backup }) => backup(database.name)),
      checkRestore(),
      checkRestore("--keep-going"),
    ]);
  },
);
