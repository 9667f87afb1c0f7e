// Peak memory of `howdah backup` on a database of 300 MB and on one of 3 GB. It needs Linux and
// 5 GB in TMPDIR. Usage: deno run -A bench/backup_memory.ts [SMALL_MEGABYTES] [LARGE_MEGABYTES]
import { setTimeout as sleep } from "node:timers/promises";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { createBackupFixture } from "./backup_fixture.ts";

const LIMIT_MB = 150;
const FLAT_RATIO = 1.15;

export interface BackupMemory {
  readonly name: string;
  /** Peak resident megabytes of the Howdah process, at each size. */
  readonly small: number;
  readonly large: number;
  readonly met: boolean;
}

export async function benchBackupMemory(
  { small = 300, large = 3000 } = {},
): Promise<BackupMemory[]> {
  await using fixture = await createBackupFixture();
  const recipient = await identityToRecipient(await generateIdentity());
  const variants = {
    "sha256": [],
    "sha256, zstd": ["-Z", "zstd"],
    "sha256, zstd, age": ["-Z", "zstd", "--encrypt", "--cipher-public-key", recipient],
  };
  const peaks = new Map(Object.keys(variants).map((name) => [name, [] as number[]]));
  for (const megabytes of [small, large]) {
    await fixture.growTo(megabytes);
    for (const [name, flags] of Object.entries(variants)) {
      const args = fixture.backupArguments(await fixture.output(), ["-S", "sha256", ...flags]);
      peaks.get(name)!.push(
        await peakOf(new Deno.Command(Deno.execPath(), { args, env: fixture.env })),
      );
    }
  }
  return [...peaks].map(([name, [small = 0, large = 0]]) => {
    const met = Math.max(small, large) < LIMIT_MB && large < small * FLAT_RATIO;
    return { name, small, large, met };
  });
}

/** The kernel keeps the high-water mark, so sampling misses only a process's last moment. */
async function peakOf(command: Deno.Command): Promise<number> {
  const child = command.spawn();
  let kibibytes = 0;
  do {
    const status = await Deno.readTextFile(`/proc/${child.pid}/status`).catch(() => "");
    kibibytes = Math.max(kibibytes, Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? 0));
  } while (!await Promise.race([child.status, sleep(10)]));
  if (!(await child.status).success) throw new Error("The backup failed.");
  if (kibibytes === 0) throw new Error("Measuring memory needs Linux's /proc.");
  return kibibytes * 1024 / 1e6;
}

if (import.meta.main) {
  const [small, large] = Deno.args.map(Number);
  const results = await benchBackupMemory({ small, large });
  for (const { name, small, large, met } of results) {
    const verdict = `under ${LIMIT_MB} MB and flat: ${met ? "met" : "MISSED"}`;
    console.log(`${name.padEnd(20)}${small.toFixed(0)} MB -> ${large.toFixed(0)} MB  ${verdict}`);
  }
  Deno.exitCode = results.every(({ met }) => met) ? 0 : 1;
}
