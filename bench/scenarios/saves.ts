import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import type { Bench } from "../harness/bench.ts";
import { type Call, graphqlCall, scalarsOf, send } from "../harness/call.ts";
import { figure, type Row } from "../harness/report.ts";
import { startServer } from "../harness/server.ts";
import { median } from "../harness/statistics.ts";
import { DENO_RUN, ROOT } from "../sides/howdah.ts";
import { manyTables } from "./startup.ts";

const IDS = ["a", "b", "c", "d", "e"];
const PATIENCE_MS = 120_000;
/** Lets `dev` finish the types of the last save. */
const PAUSE_MS = 1500;

/** From saving a file in a project of 30 tables and 5 functions until `dev` serves the change. */
export async function saves(bench: Bench): Promise<Row[]> {
  const database = await bench.database(manyTables(30));
  const cwd = await Deno.makeTempDir({ dir: bench.directory });
  const save = (name: string, text: string): void => {
    Deno.mkdirSync(dirname(join(cwd, name)), { recursive: true });
    Deno.writeTextFileSync(join(cwd, name), text);
  };
  const code = (own: number): string =>
    `import { shared } from "./_shared.ts"; export default () => [shared, ${own}];`;
  save("howdah.json", "{}");
  save(".env", `DATABASE_URL=${formatConnectionUrl(database.parameters)}\nGRAPHQL_RATE_LIMIT=0`);
  save("functions/_shared.ts", "export const shared = 0;");
  for (const id of IDS) save(`functions/${id}.ts`, code(0));
  const command = [...DENO_RUN, join(ROOT, "main.ts"), "dev"] as const;
  await using server = await startServer("Howdah", () => ({ command, cwd }), bench.signal);

  const until = async (call: Call, expected: string): Promise<number> => {
    const began = performance.now();
    while (scalarsOf(await send(server, call).catch(() => "")).join() !== expected) {
      bench.signal.throwIfAborted();
      if (performance.now() - began > PATIENCE_MS) throw new Error("dev did not follow a save.");
      await sleep(10);
    }
    const ms = performance.now() - began;
    await sleep(PAUSE_MS);
    return ms;
  };
  const last = IDS.at(-1)!;
  const invoke = { path: `/invoke/${last}`, headers: {}, body: "{}" };
  await until(invoke, "0,0");
  const [own, shared, migration]: [number[], number[], number[]] = [[], [], []];
  for (let round = 1; round <= bench.options.rounds; round++) {
    save(`functions/${last}.ts`, code(round));
    own.push(await until(invoke, `${round - 1},${round}`));
    save("functions/_shared.ts", `export const shared = ${round};`);
    shared.push(await until(invoke, `${round},${round}`));
    save(`migrations/${round}.sql`, `alter table shop add added${round} int default ${round}`);
    migration.push(await until(graphqlCall(`{ shop { added${round} } }`), String(round)));
  }
  const target = { under: 1000 };
  return [
    figure("A function", median(own), "ms", target),
    figure(`A file that ${IDS.length} functions import`, median(shared), "ms", target),
    figure("A migration", median(migration), "ms", target),
  ];
}
