import assert from "node:assert/strict";
import { cp } from "node:fs/promises";
import {
  createDatabase,
  ROOT,
  runCommand,
  startCluster,
  startService,
  tempDirectory,
} from "../support/mod.ts";

export const SECRET = "the console's secret";

/** A service with the tutorial's project and its seed. `started` owns all that this starts. */
export async function startOrders(started, SMTP_URL) {
  const { path } = started.use(await tempDirectory());
  const cwd = `${path}/orders`;
  await cp(`${ROOT}/examples/orders`, cwd, { recursive: true });
  // With its ten retries, a mail would take a quarter of an hour to fail.
  const manifest = JSON.parse(await Deno.readTextFile(`${cwd}/howdah.json`));
  manifest.functions.mail.retries = 0;
  await Deno.writeTextFile(`${cwd}/howdah.json`, JSON.stringify(manifest));

  // A cluster of its own, since the project creates roles.
  const cluster = started.use(await startCluster());
  const database = started.use(await createDatabase("", { cluster, name: "orders" }));
  const env = { DATABASE_URL: database.url, RUNTIME_SECRET: SECRET };
  async function run(command, more) {
    const { code, stderr } = await runCommand([command], { cwd, env: { ...env, ...more } });
    assert.equal(code, 0, stderr);
  }
  await run("migrate");
  await database.sql.unsafe(await Deno.readTextFile(`${cwd}/seed.sql`));
  const BACKUP_DIRECTORY = started.use(await tempDirectory()).path;
  const service = started.use(
    await startService({ ...env, BACKUP_DIRECTORY, GRAPHQL_TYPES_AS_TEXT: "bigint" }),
  );
  await run("push", { HOWDAH_URL: service.url, SMTP_URL, PAYMENT_KEY: "key" });
  return { database, service };
}
