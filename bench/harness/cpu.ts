import { setTimeout as sleep } from "node:timers/promises";
import type { Bench } from "./bench.ts";
import { childrenOf, parentOf } from "./memory.ts";

/** Linux counts CPU time in hundredths of a second. */
const TICKS = 100;

/** How many cores these processes and their descendants keep busy over the next `seconds`. */
export async function coresOf(
  { signal }: Bench,
  pids: readonly number[],
  seconds: number,
): Promise<number> {
  const used = (): number => pids.reduce((sum, pid) => sum + ticksOf(pid), 0) / TICKS;
  const before = used();
  await sleep(seconds * 1000, undefined, { signal });
  return (used() - before) / seconds;
}

/** The process of which every other process of PostgreSQL is a child. */
export async function postmasterOf({ sql }: Bench): Promise<number> {
  return parentOf((await sql`select pg_backend_pid() as pid`)[0]!.pid)!;
}

/** With those of its children that have ended. */
function ticksOf(pid: number): number {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ").at(-1)!.split(" ");
  const own = fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0);
  return childrenOf(pid).reduce((sum, child) => sum + ticksOf(child), own);
}
