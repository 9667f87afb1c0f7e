import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { startFunctions } from "../runtime/support.ts";
import { createDatabase, tempDirectory } from "../support/mod.ts";
import rows from "./state_0.1.0.sql" with { type: "text" };

/** The SHA-256 of each migration's SQL. Users' databases have run these: only ever add a line. */
const RELEASED = {
  "001_schema.ts": "52f74580a31d93927f5470f50bec89e79dbcaf096b62a965e7bd9633ba3f3b59",
  "002_functions.ts": "e4d8768c24c476d48036a19790e526d5b77c3140ce6851351596d6a8181d0f20",
  "003_backups.ts": "041974b5a2d9a6de00a2e291e5c619e333f3a6afe0f984202fa238f4a7dee2d0",
  "004_bundles.ts": "cece5785c5d7bc78ad2ffb5e70963e8d2f08d80bb8223d840911f1db5c58aea5",
  "005_graphql_names.ts": "5f2cdc04dd16e3cf06ec85db8f9873fdc7246ff15dcbd67426811dabe539e4d8",
  "006_backup_schedule.ts": "0909964624b312ff1bf2c08edde479bc64b6fcd5819d3b6f3f4830221f8c549e",
  "007_row_recovery.ts": "8a0e110cae1504130ea1067742c86bc0c9856117991826356436995a0f389052",
  "008_jobs.ts": "d3e6a5b6cc182c0e178188abd2ad0d4d6be667a3e3342bd3c5da1a4e6c057280",
};

const sqlOf = async (name) => (await import(`../../postgres/migrations/${name}`)).default;

Deno.test("no released migration has changed, and every migration is listed as released", async () => {
  const hashes = {};
  for (const { name } of Deno.readDirSync(new URL("../../postgres/migrations", import.meta.url))) {
    hashes[name] = createHash("sha256").update(await sqlOf(name)).digest("hex");
  }
  assert.deepEqual(hashes, RELEASED);
});

Deno.test("the state that release 0.1.0 left opens, with its functions, secrets and history", async () => {
  await using database = await createDatabase([
    "create schema howdah",
    "create table howdah.migration (version integer primary key, applied_at timestamptz not null default now())",
    ...await Promise.all(Object.keys(RELEASED).slice(0, 3).map(sqlOf)),
    rows,
  ].join(";\n"));
  await using backups = await tempDirectory();
  await using s = await startFunctions({
    DATABASE_URL: database.url,
    SECRETS_KEY: "key of the first release",
    BACKUP_DIRECTORY: backups.path,
  });

  assert.partialDeepStrictEqual(await s.get("/scripts/greet"), {
    version: 2,
    hookType: ["pre-backup"],
    projectId: "shop",
    schedule: "0 0 29 2 *",
    public: true,
    allowedHosts: ["api.example.com"],
    timeoutMs: 20000,
    memoryMb: 200,
    secretNames: ["TOKEN"],
  });
  assert.partialDeepStrictEqual((await s.get("/hooks/runs")).runs, [
    { event: "post-backup", projectId: "shop" },
    { event: "pre-backup", durationMs: 3, results: [{ id: "greet", ok: true }] },
  ]);
  assert.partialDeepStrictEqual((await s.get("/backups")).backups, [{
    status: "COMPLETED",
    type: "MANUAL",
    databases: ["shop"],
    size: 18746,
    files: [{ path: "/var/backups/postgresql/shop_2026-12-19T20:43:24Z.dump", size: 10916 }],
    verified: true,
    verification: { sets: [{ name: "shop", ok: true }] },
  }]);

  const [hook] = await s.fire("pre-backup", { projectId: "shop" });
  assert.deepEqual(hook.result, { TOKEN: "sé cret" });
  const { code, basePath, sources } = await s.get("/scripts/greet");
  assert.deepEqual([basePath, sources], [null, undefined]);
  assert.partialDeepStrictEqual(await s.deploy("greet", code), { version: 2, unchanged: true });
  await s.json("POST", "/scripts/greet/rollback", { version: 1 });
  assert.equal(await s.call("greet"), "héllo");
  assert.equal((await s.deploy("greet", "export default () => 3;")).version, 3);
});
