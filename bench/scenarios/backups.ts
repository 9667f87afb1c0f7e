import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { findProgram, formatConnectionString, passwordEnvironment } from "../../postgres/mod.ts";
import { orders, readings, uploads } from "../data/tables.ts";
import { type Bench, type Dataset, progress } from "../harness/bench.ts";
import { type Cost, costOf } from "../harness/command.ts";
import {
  comparison,
  figure,
  quantity,
  type Row,
  type Target,
  type Unit,
} from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { denoRun, ROOT } from "../sides/howdah.ts";

const SPEED_MEGABYTES = 340;
/** A round takes most of a minute. */
const MAX_ROUNDS = 3;
const SHA256 = ["-S", "sha256"];
const ZSTD = [...SHA256, "-Z", "zstd"];

/** pg_restore puts a random key on the lines that are left out. */
const DIGEST_SCRIPT = String.raw`set -o pipefail
  zstd -dcf "$1" | "$2" --data-only -f - | grep -av '^\\[a-z]*restrict ' | sha256sum`;

interface Dump extends Cost {
  readonly fileMegabytes: number;
}

/** Is shown the dump's file before that is removed. */
type Inspect = (path: string) => Promise<void>;

interface Dumper {
  /** `pg_dump -Fc`. */
  bare(inspect?: Inspect): Promise<Dump>;
  /** The whole command: its start-up, the globals and the server's files count too. */
  backup(flags: readonly string[], inspect?: Inspect): Promise<Dump>;
}

export async function backupSpeed(bench: Bench): Promise<Row[]> {
  const rows: Row[] = [];
  for (const table of [orders, uploads, readings]) {
    const dumper = await dumperOf(bench, table(SPEED_MEGABYTES));
    // This fills Deno's cache of compiled code.
    if (table === orders) await dumper.backup(ZSTD);
    const [bare, packed, summed] = await race(bench, {
      "pg_dump -Fc": dumper.bare,
      "sha256 and zstd": (inspect) => dumper.backup(ZSTD, inspect),
      ...table === orders && { "sha256": (inspect) => dumper.backup(SHA256, inspect) },
    });
    const compare = (
      what: string,
      of: (dump: Dump) => number,
      dump: Dump,
      unit: Unit,
      target: Target,
    ): Row =>
      comparison(
        `${table.name}: ${what}`,
        of(dump),
        { name: "pg_dump", value: of(bare!) },
        unit,
        target,
      );
    if (summed) {
      rows.push(compare("time with sha256", (dump) => dump.seconds, summed, "s", { atMost: 1.05 }));
    }
    const rate = (dump: Dump): number => SPEED_MEGABYTES / dump.seconds;
    rows.push(
      compare("dumped in a second, with zstd", rate, packed!, "MB", { atLeast: 2.3 }),
      compare("size with zstd", (dump) => dump.fileMegabytes, packed!, "MB", { atMost: 1 }),
    );
  }
  return rows;
}

/**
 * Each side's medians. The runs take turns, so that a change in the machine hits all alike. Throws
 * unless the sides' first dumps hold the same rows.
 */
async function race(
  { options, signal }: Bench,
  runs: Record<string, (inspect?: Inspect) => Promise<Dump>>,
): Promise<Dump[]> {
  const pgRestore = (await findProgram("pg_restore")).path;
  const digests = new Set<string>();
  async function digest(path: string): Promise<void> {
    const args = ["-c", DIGEST_SCRIPT, "digest", path, pgRestore];
    const result = await new Deno.Command("bash", { args, signal, stderr: "inherit" }).output();
    if (!result.success) throw new Error(`${path} cannot be read.`);
    digests.add(new TextDecoder().decode(result.stdout));
    if (digests.size > 1) throw new Error(`${path} holds other rows than pg_dump's own file.`);
  }
  const sides = Object.entries(runs).map(([name, run]) => ({ name, run, dumps: [] as Dump[] }));
  for (let round = 0; round < Math.min(options.rounds, MAX_ROUNDS); round++) {
    for (const { run, dumps } of round % 2 ? sides.toReversed() : sides) {
      dumps.push(await run(round === 0 ? digest : undefined));
    }
  }
  return sides.map(({ name, dumps }) => {
    progress(`  ${name}: ${dumps.map(({ seconds }) => quantity(seconds, "s")).join(", ")}`);
    const middle = (key: keyof Dump): number => median(dumps.map((dump) => dump[key]));
    return {
      seconds: middle("seconds"),
      fileMegabytes: middle("fileMegabytes"),
      peakMegabytes: middle("peakMegabytes"),
    };
  });
}

/** It needs 5 GB in TMPDIR. */
export async function backupMemory(bench: Bench, [small, large] = [300, 3000]): Promise<Row[]> {
  const recipient = await identityToRecipient(await generateIdentity());
  const variants = {
    "sha256": SHA256,
    "zstd": ZSTD,
    "zstd and age": [...ZSTD, "--encrypt", "--cipher-public-key", recipient],
  };
  const dumpers = [
    await dumperOf(bench, orders(small)),
    await dumperOf(bench, orders(large)),
  ] as const;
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

async function dumperOf(bench: Bench, dataset: Dataset): Promise<Dumper> {
  const { parameters } = await bench.database(dataset);
  // Only a superuser is given the server's own files.
  const user = `dumper_${crypto.randomUUID().slice(0, 8)}`;
  await bench.sql.unsafe(`create role ${user} superuser login password '${parameters.password}'`);
  const dbname = `--dbname=${formatConnectionString({ ...parameters, user })}`;
  const env = { ...passwordEnvironment(parameters), HOWDAH_URL: "", DENO_NO_UPDATE_CHECK: "1" };
  const pgDump = (await findProgram("pg_dump")).path;
  const out = join(bench.directory, "dumps");
  return {
    bare: (inspect) =>
      measure([pgDump, "-Fc", dbname, "-f", join(out, "bare.dump")], env, out, bench, inspect),
    backup(flags, inspect): Promise<Dump> {
      const howdah = [
        ...denoRun(ROOT, "backup"),
        ...bench.options.denoFlag,
        join(ROOT, "main.ts"),
        "backup",
      ];
      const args = ["--no-config-file", "-q", dbname, "-b", out, ...flags, parameters.dbname!];
      return measure([...howdah, ...args], env, out, bench, inspect);
    },
  };
}

/** Runs a command that writes one dump into the folder `out`, which is gone again afterwards. */
async function measure(
  command: readonly string[],
  env: Record<string, string>,
  out: string,
  bench: Bench,
  inspect?: Inspect,
): Promise<Dump> {
  await using cleanup = new AsyncDisposableStack();
  await Deno.mkdir(out);
  cleanup.defer(() => Deno.remove(out, { recursive: true }));
  const cost = await costOf(command, env, bench);
  const file = [...Deno.readDirSync(out)].find(({ name }) => /\.dump(\.zst)?(\.age)?$/.test(name));
  if (!file) throw new Error("The dump failed.");
  const path = join(out, file.name);
  await inspect?.(path);
  return { ...cost, fileMegabytes: (await Deno.stat(path)).size / 1e6 };
}
