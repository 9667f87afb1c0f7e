// Times `howdah backup`, start-up and globals included, against bare `pg_dump -Fc`.
// Usage: deno run -A bench/backup_speed.ts [MEGABYTES] [ROUNDS]
import { join } from "node:path";
import { findProgram } from "../postgres/mod.ts";
import { createBackupFixture } from "./backup_fixture.ts";

export interface BackupSpeed {
  readonly name: string;
  /** The median. */
  readonly seconds: number;
  readonly bytes: number;
  /** Bare pg_dump's time divided by this one's. */
  readonly speedup: number;
  /** This dump's size divided by bare pg_dump's. */
  readonly sizeRatio: number;
  readonly target?: { readonly text: string; readonly met: boolean };
}

/** The runs take turns, so that a change in the machine's load hits all of them alike. */
export async function benchBackupSpeed(
  { megabytes = 340, rounds = 5 } = {},
): Promise<BackupSpeed[]> {
  await using fixture = await createBackupFixture();
  await fixture.growTo(megabytes);
  const pgDump = (await findProgram("pg_dump")).path;
  const howdah = (...flags: string[]) => (directory: string): string[] => [
    Deno.execPath(),
    ...fixture.backupArguments(directory, flags),
  ];
  const contenders = [
    {
      name: "pg_dump -Fc",
      command: (
        directory: string,
      ) => [pgDump, "-Fc", fixture.dbname, "-f", join(directory, "a.dump")],
    },
    { name: "backup -S sha256", command: howdah("-S", "sha256") },
    { name: "backup -S sha256 -Z zstd", command: howdah("-S", "sha256", "-Z", "zstd") },
  ].map((contender) => ({ ...contender, times: [] as number[], bytes: 0 }));

  // Round 0 warms the caches.
  for (let round = 0; round <= rounds; round++) {
    for (const contender of round % 2 ? contenders : contenders.toReversed()) {
      const directory = await fixture.output();
      const [program, ...args] = contender.command(directory);
      const start = performance.now();
      const { success } = await new Deno.Command(program!, { args, env: fixture.env }).spawn()
        .status;
      if (!success) throw new Error(`${contender.name} failed.`);
      if (round > 0) contender.times.push((performance.now() - start) / 1000);
      const dump = [...Deno.readDirSync(directory)].find(({ name }) =>
        /\.dump(\.zst)?$/.test(name)
      );
      contender.bytes = (await Deno.stat(join(directory, dump!.name))).size;
    }
  }

  const bare = contenders[0]!;
  return contenders.map(({ name, times, bytes }, index) => {
    const speedup = median(bare.times) / median(times);
    const sizeRatio = bytes / bare.bytes;
    const target = [
      undefined,
      { text: "within 5%", met: 1 / speedup <= 1.05 },
      { text: "2.3x faster, no larger", met: speedup >= 2.3 && sizeRatio <= 1 },
    ][index];
    return { name, seconds: median(times), bytes, speedup, sizeRatio, target };
  });
}

export function formatBackupSpeed(results: readonly BackupSpeed[]): string {
  return results.map(({ name, seconds, bytes, speedup, sizeRatio, target }) =>
    `${name.padEnd(26)}${seconds.toFixed(2)} s  ${speedup.toFixed(2)}x  ` +
    `${(bytes / 1e6).toFixed(1)} MB  ${sizeRatio.toFixed(2)}x` +
    (target ? `  ${target.text}: ${target.met ? "met" : "MISSED"}` : "")
  ).join("\n");
}

function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

if (import.meta.main) {
  const [megabytes, rounds] = Deno.args.map(Number);
  console.log(formatBackupSpeed(await benchBackupSpeed({ megabytes, rounds })));
}
