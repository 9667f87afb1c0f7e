import { join } from "node:path";
import { type Bench, progress } from "../harness/bench.ts";
import type { Row } from "../harness/report.ts";
import { DENO_RUN, ROOT } from "../sides/howdah.ts";

/** The script starts a service and a database of its own, and its exit code is the verdict. */
export async function cycles({ options, signal }: Bench): Promise<Row[]> {
  const [program, ...flags] = DENO_RUN;
  const args = [...flags, join(ROOT, "bench/function_cycles.ts"), String(options.cycles)];
  const { success, stdout } = await new Deno.Command(program, { args, signal, stderr: "inherit" })
    .output();
  const output = new TextDecoder().decode(stdout);
  progress(output.trimEnd());
  const [, last, ratio, settled] = /after (\d+) cycles: ([\d.]+x) that after (\d+)/.exec(output) ??
    [];
  if (ratio === undefined) throw new Error("The cycles did not finish.");
  return [{
    measure: "Memory",
    howdah: `After ${last} cycles`,
    against: `After ${settled}`,
    ratio,
    target: "Flat, as are descriptors and disk",
    holds: success,
  }];
}
