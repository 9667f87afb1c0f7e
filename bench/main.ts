// Measures Howdah beside its peers. It needs Linux, wrk and npm. See `deno task bench --help`.
// The table goes to the standard output and progress to the standard error. The exit code is 1 if a
// scenario fails or a target is missed.
import { messageOf } from "../foundation/error.ts";
import { openBench, progress } from "./harness/bench.ts";
import { describeMethod } from "./harness/method.ts";
import { formatTable, type Row } from "./harness/report.ts";
import { readCommandLine } from "./options.ts";
import { SCENARIOS } from "./scenarios/mod.ts";

async function main(signal: AbortSignal): Promise<boolean> {
  const { names, options } = readCommandLine(Deno.args, Object.keys(SCENARIOS));
  const chosen = Object.entries(SCENARIOS).filter(([name]) =>
    names.length === 0
      ? !/^(backup-|baseline|event-backlog)/.test(name)
      : names.includes("all") || names.includes(name)
  );
  await using bench = await openBench(options, signal);
  const method = await describeMethod(bench);
  const results = new Map<string, readonly Row[]>();
  for (const [name, { title, run }] of chosen) {
    progress(`${name}: ${title}`);
    const start = performance.now();
    const rows = await run(bench).catch((error): Row[] => {
      progress(`  ${signal.aborted ? "Interrupted." : messageOf(error)}`);
      return [{ measure: "The scenario did not finish", howdah: "", holds: false }];
    });
    results.set(title, rows);
    progress(formatTable(new Map([[title, rows]])));
    progress(`  took ${((performance.now() - start) / 1000).toFixed(0)} s`);
    if (signal.aborted) break;
  }
  console.log(`${formatTable(results)}\n\n${method}`);
  return [...results.values()].flat().every(({ holds }) => holds !== false);
}

const interruption = new AbortController();
for (const name of ["SIGINT", "SIGTERM"] as const) {
  Deno.addSignalListener(
    name,
    () => interruption.signal.aborted ? Deno.exit(1) : interruption.abort(),
  );
}
try {
  Deno.exit(await main(interruption.signal) ? 0 : 1);
} catch (error) {
  console.error(messageOf(error));
  Deno.exit(1);
}
