import assert from "node:assert/strict";
import { join } from "node:path";
import {
  createDatabase,
  runCommand,
  slowTest,
  startCluster,
  tempDirectory,
} from "../support/mod.ts";
import { connect } from "../../postgres/mod.ts";
import * as t from "./support.ts";

/** Writes a plain dump whose one row says `label`, last changed at `written`. */
async function plantDump(directory, stamp, label, written) {
  const path = join(directory, `app_${stamp}.sql`);
  await Deno.writeTextFile(
    path,
    `--\n-- PostgreSQL database dump\n--\ncreate table public.marks as select '${label}' as label;\n` +
      "--\n-- PostgreSQL database dump complete\n--\n",
  );
  if (written) await Deno.utime(path, new Date(written), new Date(written));
}

const listed = async (running) => JSON.parse((await t.succeeds(running)).stdout).backups;

slowTest(
  "In the hour that the clocks repeat, listing, restore and retention know the newer set",
  async () => {
    await using temp = await tempDirectory();
    await using cluster = await startCluster();
    await (await createDatabase("", { name: "app", cluster }))[Symbol.asyncDispose]();
    await plantDump(temp.path, "2025-10-26_02-45-00", "summer", "2025-10-26T00:50:00Z");
    await plantDump(temp.path, "2025-10-26_02-15-00", "winter", "2025-10-26T01:20:00Z");
    const env = { TZ: "Europe/Berlin", BACKUP_DIRECTORY: temp.path };
    const { backup, backups, restore } = t.commandsFor(cluster, temp.path, env);
    for (const path of [[], [temp.path]]) {
      assert.deepEqual(
        (await listed(backups("--json", ...path))).map(({ timestamp }) => timestamp),
        [
          "2025-10-26T01:15:00.000Z",
          "2025-10-26T00:45:00.000Z",
        ],
      );
    }
    await t.succeeds(restore("--to", "copy"));
    await using sql = connect({ ...cluster.parameters, dbname: "copy" }, { max: 1 });
    assert.equal((await sql`select label from marks`)[0].label, "winter");
    await t.succeeds(backup("app", "--dump-only", "-P0", "-K2"));
    assert.deepEqual(t.shapes(temp.path), ["app_2025-10-26_02-15-00.sql", "app_TS.dump"]);
  },
);

Deno.test("The repeated hour is read in any zone, and from the order of files that were copied", async () => {
  const cases = [
    // Both before the change, though the second was long in the writing.
    ["America/New_York", [["11-02_01-10", "2025-11-02T05:11Z", "11-02T05:10"], [
      "11-02_01-40",
      "2025-11-02T06:20Z",
      "11-02T05:40",
    ]]],
    // The clocks go back by half an hour.
    ["Australia/Lord_Howe", [["04-06_01-50", "2025-04-05T14:51Z", "04-05T14:50"], [
      "04-06_01-35",
      "2025-04-05T15:06Z",
      "04-05T15:05",
    ]]],
    ["Europe/Berlin", [["10-26_02-45", "2026-01-01T00:00Z", "10-26T00:45"], [
      "10-26_02-15",
      "2026-01-01T00:01Z",
      "10-26T01:15",
    ]]],
  ];
  for (const [TZ, sets] of cases) {
    await using temp = await tempDirectory();
    for (const [stamp, written] of sets) {
      await plantDump(temp.path, `2025-${stamp}-00`, "", written);
    }
    const found = await listed(
      runCommand(["backups", "--no-config-file", "--json", temp.path], { env: { TZ } }),
    );
    assert.deepEqual(
      found.map(({ timestamp }) => timestamp.slice(5, 16)),
      sets.map((set) => set[2]).reverse(),
      TZ,
    );
  }
});

Deno.test("The commands look where the service's BACKUP_DIRECTORY and BACKUP_CONFIG point", async () => {
  await using temp = await tempDirectory();
  await using database = await createDatabase("");
  const [variable, file, flag] = ["variable", "file", "flag"].map((name) => join(temp.path, name));
  const config = join(temp.path, "config");
  await Deno.writeTextFile(config, `backup_directory = ${file}\nchecksum_algorithm = sha1`);
  for (const folder of [file, flag]) await t.plant(folder, `app_${t.OLD}.dump`);
  const run = (env, ...args) => runCommand(args, { env: t.environmentFor(database, env) });
  const both = { BACKUP_DIRECTORY: variable, BACKUP_CONFIG: config };

  await t.succeeds(run(both, "backup", database.parameters.dbname, "--dump-only"));
  t.find(variable, /\.dump\.sha1$/);
  assert.equal(
    (await t.succeeds(run(both, "verify"))).stdout,
    `${t.find(variable, /\.dump$/)}: OK\n`,
  );
  for (
    const [folder, env, ...args] of [
      [variable, { BACKUP_DIRECTORY: variable }, "--no-config-file"],
      [file, { BACKUP_CONFIG: config }],
      [file, { BACKUP_DIRECTORY: variable }, "-c", config],
      [flag, both, "-b", flag],
    ]
  ) {
    const [{ path }] = await listed(run(env, "backups", "--json", ...args));
    assert.ok(path.startsWith(`${folder}/`), path);
  }
});
