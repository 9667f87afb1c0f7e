import { setTimeout as sleep } from "node:timers/promises";
import type { Bench } from "./bench.ts";
import { memoryOf } from "./memory.ts";

export interface Cost {
  readonly seconds: number;
  /** Of the command's own process, without the programs that it starts. */
  readonly peakMegabytes: number;
}

/** Runs a command to its end. Throws unless it succeeds. */
export async function costOf(
  [program, ...args]: readonly string[],
  env: Record<string, string>,
  { signal }: Bench,
): Promise<Cost> {
  const start = performance.now();
  const child = new Deno.Command(program!, { args, env, signal, stdout: "null" }).spawn();
  let peakMegabytes = 0;
  // The kernel keeps the high-water mark, so sampling misses only the process's last moment.
  do peakMegabytes = Math.max(peakMegabytes, peakOf(child.pid)); while (
    !await Promise.race([child.status, sleep(25)])
  );
  const seconds = (performance.now() - start) / 1000;
  if (!(await child.status).success) throw new Error("The command failed.");
  if (peakMegabytes === 0) throw new Error("The command's memory could not be read.");
  return { seconds, peakMegabytes };
}

function peakOf(pid: number): number {
  try {
    return memoryOf(pid, "VmHWM");
  } catch {
    // It has just ended.
    return 0;
  }
}
