import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { findProgram, formatConnectionString, passwordEnvironment } from "../../postgres/mod.ts";
import { orders } from "../data/orders.ts";
import { type Bench, progress } from "../harness/bench.ts";
import { type Cost, costOf } from "../harness/command.ts";
import { comparison, figure, quantity, type Row } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { DENO_RUN, ROOT } from "../sides/howdah.ts";

const SPEED_MEGABYTES = 340;
const SHA256 = ["-S", "sha256"];
const ZSTD = [...SHA256, "-Z", "zstd"];

interface Dump extends Cost {
  readonly fileMegabytes: number;
}

interface Dumper {
  /** `pg_dump -Fc`. */
  bare(): Promise<Dump>;
  /** The whole command: its start-up, the globals and the server's files count too. */
  backup(flags: readonly string[]): Promise<Dump>;
}

/** The runs take turns, so that a change in the machine hits all alike. */
export async function backupSpeed(bench: Bench): Promise<Row[]> {
  const dumper = await dumperOf(bench, SPEED_MEGABYTES);
  const sides = [
    { name: "pg_dump -Fc", run: dumper.bare },
    { name: "sha256", run: () => dumper.backup(SHA256) },
    { name: "sha256 and zstd", run: () => dumper.backup(ZSTD) },
  ].map((side) => ({ ...side, dumps: [] as Dump[] }));
  // This fills Deno's cache of compiled code, and the system's cache of the table.
  await dumper.backup(ZSTD);
  for (let round = 0; round < bench.options.rounds; round++) {
    for (const { run, dumps } of round % 2 ? sides.toReversed() : sides) dumps.push(await run());
  }
  const [bare, summed, packed] = sides.map(({ name, dumps }) => {
    progress(`  ${name}: ${dumps.map(({ seconds }) => quantity(seconds, "s")).join(", ")}`);
    const middle = (key: keyof Dump): number => median(dumps.map((dump) => dump[key]));
    return { seconds: middle("seconds"), size: middle("fileMegabytes") };
  });
  const beside = (value: number): { name: string; value: number } => ({ name: "pg_dump", value });
  const rate = (seconds: number): number => SPEED_MEGABYTES / seconds;
  return [
    comparison("Time with sha256", summed!.seconds, beside(bare!.seconds), "s", { atMost: 1.05 }),
    comparison(
      "Table dumped in a second, with zstd too",
      rate(packed!.seconds),
      beside(rate(bare!.seconds)),
      "MB",
      { atLeast: 2.3 },
    ),
    comparison("Size with zstd", packed!.size, beside(bare!.size), "MB", { atMost: 1 }),
  ];
}

/** It needs 5 GB in TMPDIR. */
export async function backupMemory(bench: Bench, [small, large] = [300, 3000]): Promise<Row[]> {
  const recipient = await identityToRecipient(await generateIdentity());
  const variants = {
    "sha256": SHA256,
    "zstd": ZSTD,
    "zstd and age": [...ZSTD, "--encrypt", "--cipher-public-key", recipient],
  };
  const dumpers = [await dumperOf(bench, small), await dumperOf(bench, large)] as const;
  // Compiling takes memory that would make the first peak look high, and so the growth low.
  await dumpers[0].backup(variants["zstd and age"]);
  const rows: Row[] = [];
  for (const [name, flags] of Object.entries(variants)) {
    const first = (await dumpers[0].backup(flags)).peakMegabytes;
    const last = (await dumpers[1].backup(flags)).peakMegabytes;
    const against = { name: `${quantity(small, "MB")} database`, value: first };
    rows.push(
      figure(`Peak with ${name}`, Math.max(first, last), "MB", { under: 150 }),
      comparison(`On ${quantity(large, "MB")}`, last, against, "MB", { atMost: 1.15 }),
    );
  }
  return rows;
}

async function dumperOf(bench: Bench, megabytes: number): Promise<Dumper> {
  const { parameters } = await bench.database(orders(megabytes));
  // Only a superuser is given the server's own files.
  const user = `dumper_${crypto.randomUUID().slice(0, 8)}`;
  await bench.sql.unsafe(`create role ${user} superuser login password '${parameters.password}'`);
  const dbname = `--dbname=${formatConnectionString({ ...parameters, user })}`;
  const env = { ...passwordEnvironment(parameters), HOWDAH_URL: "" };
  const pgDump = (await findProgram("pg_dump")).path;
  const out = join(bench.directory, "dumps");
  return {
    bare: () => measure([pgDump, "-Fc", dbname, "-f", join(out, "bare.dump")], env, out, bench),
    backup(flags): Promise<Dump> {
      const howdah = [...DENO_RUN, ...bench.options.denoFlag, join(ROOT, "main.ts"), "backup"];
      const args = ["--no-config-file", "-q", dbname, "-b", out, ...flags, parameters.dbname!];
      return measure([...howdah, ...args], env, out, bench);
    },
  };
}

/** Runs a command that writes one dump into the folder `out`, which is gone again afterwards. */
async function measure(
  command: readonly string[],
  env: Record<string, string>,
  out: string,
  bench: Bench,
): Promise<Dump> {
  await using cleanup = new AsyncDisposableStack();
  await Deno.mkdir(out);
  cleanup.defer(() => Deno.remove(out, { recursive: true }));
  const cost = await costOf(command, env, bench);
  const file = [...Deno.readDirSync(out)].find(({ name }) => /\.dump(\.zst)?(\.age)?$/.test(name));
  if (!file) throw new Error("The dump failed.");
  return { ...cost, fileMegabytes: (await Deno.stat(join(out, file.name))).size / 1e6 };
}
