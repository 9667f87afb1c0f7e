import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { send } from "../harness/call.ts";
import { treeMemoryOf } from "../harness/memory.ts";
import { comparison, type Row } from "../harness/report.ts";
import { type Howdah, startHowdah } from "../sides/howdah.ts";

/** Long enough for the spare hosts to start, and for the last function's host to end. */
const REST_MS = 1000;
/** The pool of connections to the database comes and goes. */
const POOLED_DESCRIPTORS = 4;

type Sample = Readonly<Record<"memory" | "descriptors" | "disk", number>>;

/** The heap grows to its working size at first, so "flat" is judged over the second half. */
export async function cycles(bench: Bench): Promise<Row[]> {
  const database = await bench.database(SMALL_STORE);
  const temporary = await Deno.makeTempDir({ dir: bench.directory });
  const folders = [temporary, await transpiledCodeFolder()];
  await using server = await startHowdah(bench, database, { TMPDIR: temporary });

  let done = 0;
  async function sampleAfter(count: number): Promise<Sample> {
    while (done < count) await cycle(server, `cycle-${++done}`);
    await sleep(REST_MS);
    const stored = await database.sql`select from howdah.function_version`;
    return {
      memory: treeMemoryOf(server.pid),
      descriptors: countFiles(`/proc/${server.pid}/fd`, false),
      disk: folders.reduce((sum, folder) => sum + countFiles(folder, true), stored.count),
    };
  }
  const total = bench.options.cycles;
  const half = Math.ceil(total / 2);
  const [before, after] = [await sampleAfter(half), await sampleAfter(total)];

  const name = `After ${half}`;
  const growth = (measure: string, key: keyof Sample, allowed: number): Row => ({
    measure: `${measure} after ${total} cycles`,
    howdah: String(after[key]),
    against: `${name}: ${before[key]}`,
    target: `≤ ${allowed} more`,
    holds: after[key] <= before[key] + allowed,
  });
  return [
    comparison(`Memory after ${total} cycles`, after.memory, { name, value: before.memory }, "MB", {
      atMost: 1.1,
    }),
    growth("File descriptors", "descriptors", POOLED_DESCRIPTORS),
    growth("Files and rows on disk", "disk", 0),
  ];
}

async function cycle(server: Howdah, id: string): Promise<void> {
  const headers = server.admin;
  const code = `export const handler = (): string => (console.log("called"), "${id}");`;
  const body = JSON.stringify({ id, code, secrets: { KEY: id }, schedule: "0 0 1 1 *" });
  await send(server, { path: "/deploy", headers, body });
  const result = await send(server, { path: `/invoke/${id}`, headers, body: "{}" });
  if (result !== id) throw new Error(`${id} answered ${JSON.stringify(result)}.`);
  const url = `http://127.0.0.1:${server.port}/delete/${id}`;
  const response = await fetch(url, { method: "DELETE", headers });
  const text = await response.text();
  if (!response.ok) throw new Error(`The delete of ${id} answered ${response.status}: ${text}`);
}

/** Where Deno keeps what it has made of a `data:` URL, which is how a function is imported. */
async function transpiledCodeFolder(): Promise<string> {
  const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["info", "--json"] }).output();
  return join(JSON.parse(new TextDecoder().decode(stdout)).denoDir, "gen/data");
}

function countFiles(folder: string, recursive: boolean): number {
  return existsSync(folder) ? readdirSync(folder, { recursive }).length : 0;
}
