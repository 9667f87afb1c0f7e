import { join } from "node:path";
import { connectionArguments, runProgram } from "../../backup/program.ts";
import { findProgram } from "../../postgres/mod.ts";
import { orders } from "../data/tables.ts";
import type { Bench } from "../harness/bench.ts";
import { comparison, type Row } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { DENO_RUN, ROOT } from "../sides/howdah.ts";

/** The whole command, which first reads the dump to its end, beside pg_restore alone. */
export async function restoreSpeed(bench: Bench, megabytes = 340): Promise<Row[]> {
  const { signal, sql } = bench;
  const { parameters } = await bench.database(orders(megabytes));
  const user = `restorer_${crypto.randomUUID().slice(0, 8)}`;
  await sql.unsafe(`create role ${user} superuser login password '${parameters.password}'`);
  const connection = { ...parameters, user };
  const dump = join(bench.directory, "orders.dump");
  await runProgram((await findProgram("pg_dump")).path, ["-Fc", "-f", dump], {
    connection,
    signal,
  });

  const pgRestore = (await findProgram("pg_restore")).path;
  const bare = async (): Promise<void> => {
    await sql.unsafe(`create database ${user}`);
    const into = { ...connection, dbname: user };
    await runProgram(pgRestore, ["--exit-on-error"], { connection: into, operand: dump, signal });
  };
  const { args: [, dbname], env } = connectionArguments(connection);
  const howdah = (...flags: string[]) => (): Promise<void> => {
    const [deno, ...run] = [...DENO_RUN, join(ROOT, "main.ts"), "restore", "--no-config-file"];
    return runProgram(deno!, [...run, dbname!, dump, "--to", user, ...flags], { env, signal });
  };
  const sides = [bare, howdah(), howdah("--no-owner")].map((run) => ({
    run,
    took: [] as number[],
  }));
  for (let round = 0; round < bench.options.rounds; round++) {
    for (const { run, took } of round % 2 ? sides.toReversed() : sides) {
      const start = performance.now();
      await run();
      took.push((performance.now() - start) / 1000);
      await sql.unsafe(`drop database ${user}`);
    }
  }
  const [peer, whole, scripted] = sides.map(({ took }) => median(took));
  const beside = { name: "pg_restore", value: peer! };
  return [
    comparison("Time of a restore", whole!, beside, "s"),
    comparison("With --no-owner, which goes through psql", scripted!, beside, "s"),
  ];
}
