// Deploys, calls and deletes a function 1,000 times, and fails unless the service stays the same size.
//
//   deno run -A bench/function_cycles.ts [CYCLES]
import assert from "node:assert/strict";
import { hostsOf, startFunctions } from "../tests/runtime/support.ts";
import { spawnProgram, startCluster, tempDirectory, waitFor } from "../tests/support/mod.ts";

const CYCLES = Number(Deno.args[0] ?? 1000);
const SAMPLES = 10;
/** The heap grows to its working size in the first cycles, so "flat" is judged from here on. */
const SETTLED_SAMPLE = 4;
const MAX_MEMORY_RATIO = 1.1;
const SPARES = 2;

async function lines(program: string, ...args: string[]): Promise<string[]> {
  return (await spawnProgram(program, args).finished).stdout.split("\n").filter(Boolean);
}

async function countDescriptors(pid: number): Promise<number> {
  const entries = Deno.build.os === "linux"
    ? await lines("ls", `/proc/${pid}/fd`)
    : await lines("lsof", "-p", String(pid));
  return entries.length;
}

await using cluster = await startCluster({ config: { fsync: "on" } });
await using temporary = await tempDirectory();
await using service = await startFunctions({
  DATABASE_URL: cluster.url,
  RUNTIME_SECRET: crypto.randomUUID(),
  FUNCTION_SPARE_HOSTS: SPARES,
  TMPDIR: temporary.path,
});
const { denoDir } = JSON.parse((await lines(Deno.execPath(), "info", "--json")).join(""));
const countFiles = async (path: string): Promise<number> =>
  (await lines("find", path, "-mindepth", "1")).length;

async function sample(cycle: number): Promise<Record<string, number>> {
  // A spare that is starting has a folder for a moment. One that leaks shows in the figures below.
  const isAtRest = async (): Promise<boolean> =>
    (await hostsOf(service)).length === SPARES && await countFiles(temporary.path) === 0;
  await waitFor(isAtRest, "the spares", 10_000).catch(() => {});
  const [{ rows }] = await cluster.sql`select count(*)::int as rows from howdah.function_version`;
  return {
    cycle,
    memoryMb: Math.round(Number(await lines("ps", "-o", "rss=", "-p", `${service.pid}`)) / 1024),
    descriptors: await countDescriptors(service.pid),
    hosts: (await hostsOf(service)).length,
    temporaryFiles: await countFiles(temporary.path),
    cachedCode: await countFiles(`${denoDir}/gen/data`),
    rows,
  };
}

const samples = [];
const deployMs = [];
for (let cycle = 1; cycle <= CYCLES; cycle++) {
  const id = `cycle-${cycle}`;
  const code = `export const handler = (): number => (console.log("called"), ${cycle});`;
  const startedAt = performance.now();
  await service.deploy(id, code, { secrets: { KEY: id }, schedule: "0 0 1 1 *" });
  deployMs.push(performance.now() - startedAt);
  assert.equal(await service.call(id), cycle);
  await service.remove(id);
  if (cycle % Math.ceil(CYCLES / SAMPLES) === 0) samples.push(await sample(cycle));
}

console.table(samples);
const [settled, last] = [samples[SETTLED_SAMPLE], samples.at(-1)];
const ratio = last.memoryMb / settled.memoryMb;
const median = deployMs.sort((a, b) => a - b)[CYCLES >> 1];
console.log(`Memory after ${last.cycle} cycles: ${ratio.toFixed(2)}x that after ${settled.cycle}.`);
console.log(`Median deploy, back to back: ${median.toFixed(1)} ms.`);
assert.ok(ratio <= MAX_MEMORY_RATIO, "Memory grows.");
// The pool of connections to the database comes and goes.
assert.ok(last.descriptors <= settled.descriptors + 4, "File descriptors leak.");
assert.deepEqual(
  [last.hosts, last.temporaryFiles, last.cachedCode, last.rows],
  [SPARES, 0, samples[0].cachedCode, 0],
  "Processes, files or rows are left behind.",
);
