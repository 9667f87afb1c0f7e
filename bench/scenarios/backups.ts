import { benchBackupMemory } from "../backup_memory.ts";
import { benchBackupSpeed } from "../backup_speed.ts";
import type { Bench } from "../harness/bench.ts";
import { comparison, type Row } from "../harness/report.ts";

export async function backupSpeed({ options: { rounds } }: Bench): Promise<Row[]> {
  const [bare, ...backups] = await benchBackupSpeed({ rounds });
  const { name, seconds: bareSeconds, bytes: bareBytes } = bare!;
  return backups.flatMap(({ name: command, seconds, bytes, target }) => [
    {
      ...comparison(`Time of \`${command}\``, seconds, { name, value: bareSeconds }, "s"),
      target: target?.text,
      holds: target?.met,
    },
    comparison("Its size", bytes / 1e6, { name, value: bareBytes / 1e6 }, "MB"),
  ]);
}

export async function backupMemory(): Promise<Row[]> {
  return (await benchBackupMemory()).map(({ name, small, large, met }) => ({
    ...comparison(`Peak with ${name}`, large, { name: "300 MB database", value: small }, "MB"),
    target: "< 150 MB and flat",
    holds: met,
  }));
}
