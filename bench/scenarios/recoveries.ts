import { join } from "node:path";
import { formatConnectionString, passwordEnvironment } from "../../postgres/mod.ts";
import { orders } from "../data/tables.ts";
import type { Bench, Database, Dataset } from "../harness/bench.ts";
import { type Cost, costOf } from "../harness/command.ts";
import { comparison, figure, quantity, type Row } from "../harness/report.ts";
import { DENO_RUN, ROOT } from "../sides/howdah.ts";

/** A database that has been backed up, and the commands on it, run by its owner. */
interface BackedUp extends AsyncDisposable {
  readonly megabytes: number;
  run(command: string, ...args: string[]): Promise<Cost>;
}

/**
 * The dump is not compressed and has a checksum. That is the worst case for a recovery, which must
 * then hash all of it. It needs 10 GB in TMPDIR.
 */
export async function recoverSmallTable(bench: Bench, megabytes = 3000): Promise<Row[]> {
  const database = await bench.database(orders(megabytes));
  const { sql, parameters: { dbname } } = database;
  await using cleanup = new AsyncDisposableStack();
  await sql.unsafe(`
    create table vouchers (id int primary key, code text); alter table vouchers owner to store;
    insert into vouchers select n, md5(n::text) from generate_series(1, 1000) n`);
  cleanup.defer(async () => void await sql`drop table vouchers`);
  const backup = cleanup.use(await backUp(bench, database));
  await sql`delete from vouchers where id % 2 = 0`;
  const part = await backup.run("recover", "--to", dbname!, "--table", "vouchers", "--apply");
  await expect(database, "select count(*) = 1000 from vouchers");
  const whole = await backup.run("restore", "--to", "restored");
  await bench.sql`drop database restored`;
  const measure = `500 rows from a dump of ${quantity(backup.megabytes, "MB")}`;
  const restore = { name: "A whole restore", value: whole.seconds };
  return [comparison(measure, part.seconds, restore, "s", { under: 0.2 })];
}

/** A tenth of the rows is deleted and another tenth changed. All are compared. */
export async function recoverManyRows(bench: Bench, sizes = [1e6, 1e7]): Promise<Row[]> {
  const costs: { diff: Cost; recover: Cost }[] = [];
  for (const rows of sizes) {
    const database = await bench.database(ledger(rows));
    await using backup = await backUp(bench, database);
    await database.sql.unsafe(`
      delete from ledger where id % 10 = 0; update ledger set amount = -1 where id % 10 = 1`);
    const to = ["--to", database.parameters.dbname!];
    const diff = await backup.run("diff", ...to);
    const recover = await backup.run("recover", ...to, "--table=ledger", "--overwrite", "--apply");
    await expect(database, `select count(*) = ${rows} and min(amount) >= 0 from ledger`);
    costs.push({ diff, recover });
  }
  const [few, many] = sizes.map((rows) => `${rows.toLocaleString("en-US")} rows`);
  return (["diff", "recover"] as const).flatMap((command) => {
    const [first, last] = costs.map((cost) => cost[command]) as [Cost, Cost];
    const peak = Math.max(first.peakMegabytes, last.peakMegabytes);
    const beside = (value: number): { name: string; value: number } => ({ name: few!, value });
    return [
      figure(`Peak of ${command}`, peak, "MB", { under: 150 }),
      comparison(`On ${many}`, last.peakMegabytes, beside(first.peakMegabytes), "MB", {
        atMost: 1.15,
      }),
      comparison(`Time on ${many}`, last.seconds, beside(first.seconds), "s", {
        atMost: 1.25 * sizes[1]! / sizes[0]!,
      }),
    ];
  });
}

function ledger(rows: number): Dataset {
  return {
    name: `ledger_${rows}`,
    statements: [
      // Unlogged only to be built sooner.
      `create unlogged table ledger as
      select n::int8 as id, n % 50000 as account, (n % 9973 / 100.0)::numeric(10, 2) as amount,
        timestamptz '2024-01-01' + n * interval '1 s' as booked, 'Invoice ' || n as note
      from generate_series(1, ${rows}) n`,
      "alter table ledger add primary key (id)",
    ],
  };
}

async function backUp(bench: Bench, { parameters }: Database): Promise<BackedUp> {
  const folder = join(bench.directory, "recovery");
  const env = { ...passwordEnvironment(parameters), HOWDAH_URL: "" };
  const howdah = (command: string, ...args: string[]): Promise<Cost> => {
    const program = [...DENO_RUN, ...bench.options.denoFlag, join(ROOT, "main.ts"), command];
    const common = ["--no-config-file", "-q", `--dbname=${formatConnectionString(parameters)}`];
    return costOf([...program, ...common, ...args], env, bench);
  };
  await bench.sql`alter role store createdb`;
  await howdah(
    "backup",
    "-b",
    folder,
    "--dump-only",
    "-S",
    "sha256",
    "-Z",
    "0",
    parameters.dbname!,
  );
  const dump = [...Deno.readDirSync(folder)].find(({ name }) => name.endsWith(".dump"))!;
  return {
    megabytes: Deno.statSync(join(folder, dump.name)).size / 1e6,
    run: (command, ...args) => howdah(command, folder, ...args),
    [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }),
  };
}

async function expect({ sql }: Database, query: string): Promise<void> {
  const [[holds] = []] = await sql.unsafe(query).values();
  if (!holds) throw new Error("The rows have not come back.");
}
