import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { openCluster } from "../postgres/local/cluster.ts";
import { connect, formatConnectionString, passwordEnvironment } from "../postgres/mod.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const BATCH_ROWS = 100_000;

/** A throwaway server with one table of orders: keys, times, amounts, a UUID, prose and JSON. */
export interface BackupFixture extends AsyncDisposable {
  /** Adds rows until the table has this size, and returns its size in bytes. */
  growTo(megabytes: number): Promise<number>;
  /** An empty folder, which the next call empties again. */
  output(): Promise<string>;
  /** The `--dbname` argument and the environment for a program that dumps the database. */
  readonly dbname: string;
  readonly env: Record<string, string>;
  /** The arguments with which Deno runs `howdah backup` on the database. */
  backupArguments(directory: string, flags: readonly string[]): string[];
}

export async function createBackupFixture(): Promise<BackupFixture> {
  await using cleanup = new AsyncDisposableStack();
  const [data, files] = await Promise.all([0, 1].map(async () => {
    const path = await Deno.makeTempDir({ prefix: "howdah-bench-" });
    return cleanup.adopt(path, () => Deno.remove(path, { recursive: true }));
  }));
  const cluster = await openCluster(data!, {
    binaries: "installed",
    config: { fsync: "off", autovacuum: "off", timezone: "UTC" },
  });
  await cluster.start();
  cleanup.defer(() => cluster.stop("immediate"));
  const sql = cleanup.use(connect(cluster.parameters, { max: 1 }));
  await sql`select setseed(0.5)`;
  await sql`
    create unlogged table orders (
      id bigint generated always as identity, customer int, placed timestamptz, total numeric(10, 2),
      reference uuid, status text, note text, details jsonb)`;
  const size = async (): Promise<number> =>
    Number((await sql`select pg_table_size('orders') as size`)[0]!.size);
  const words = ("please leave the parcel at front back door with a neighbour call before " +
    "delivery gift wrap fragile invoice to office after six weekend only ring twice").split(" ");
  const word = sql`(${words}::text[])[1 + floor(random() * ${words.length}::int)]`;
  const dbname = `--dbname=${formatConnectionString(cluster.parameters)}`;
  const held = cleanup.move();
  return {
    dbname,
    env: { ...passwordEnvironment(cluster.parameters), HOWDAH_URL: "" },
    async growTo(megabytes): Promise<number> {
      while (await size() < megabytes * 1e6) {
        await sql`
          insert into orders (customer, placed, total, reference, status, note, details)
          select random() * 50000, date '2024-01-01' + n * interval '37 s', random() * 500,
            md5(random()::text)::uuid, (array['new', 'paid', 'sent'])[1 + floor(random() * 3)],
            concat_ws(' ', ${word}, ${word}, ${word}, ${word}, ${word}, ${word}, ${word}, ${word}),
            jsonb_build_object('items', 1 + n % 7, 'coupon', ${word}, 'express', random() < 0.2)
          from generate_series(1, ${BATCH_ROWS}::int) n`;
      }
      // Otherwise the first dump would pay for setting the hint bits.
      await sql`vacuum (freeze) orders`;
      await sql`checkpoint`;
      return await size();
    },
    async output(): Promise<string> {
      const path = join(files!, "out");
      await Deno.remove(path, { recursive: true }).catch(() => {});
      await Deno.mkdir(path);
      return path;
    },
    backupArguments: (directory, flags) => [
      ...["run", "--allow-all", `--config=${join(ROOT, "deno.json")}`, join(ROOT, "main.ts")],
      ...["backup", "--no-config-file", "--quiet", dbname, "-b", directory, ...flags, "postgres"],
    ],
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}
