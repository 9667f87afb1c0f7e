import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { getIntrospectionQuery, type IntrospectionQuery } from "graphql";
import { type Bench, type Database, progress } from "../harness/bench.ts";
import { graphqlCall, scalarsOf, send } from "../harness/call.ts";
import { type Download, download, roomFor } from "../harness/download.ts";
import { memoryOf } from "../harness/memory.ts";
import { comparison, figure, quantity, type Row } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { type Howdah, startHowdah } from "../sides/howdah.ts";
import { startPostgraphile } from "../sides/postgraphile.ts";
import type { SocketCall } from "../sides/socket_caller.ts";
import { manyTables } from "./startup.ts";

const TABLES = 1000;
const STANDARD = getIntrospectionQuery();
/** A first introspection needs a new process, so there are few of them. */
const MAX_STARTS = 3;
const REPEATS = 3;
const AT_ONCE = 6;
const MAX_ANSWER_MB = 80;
/** Between the answer to a small request and the next one. */
const PROBE_GAP_MS = 5;
const WAIT_TARGET = { under: 200 };

export async function introspection(bench: Bench): Promise<Row[]> {
  const database = await bench.database(manyTables(TABLES));
  const rooms = Array.from({ length: AT_ONCE }, () => roomFor(MAX_ANSWER_MB));
  const [firsts, repeats]: [number[], number[]] = [[], []];
  let expected: Buffer | undefined;
  for (let left = Math.min(bench.options.rounds, MAX_STARTS); left > 0; left--) {
    await using howdah = await startHowdah(bench, database);
    await smallRead(howdah);
    const times: number[] = [];
    while (times.length <= REPEATS) {
      const call = graphqlCall(STANDARD, undefined, howdah.admin);
      const { ms, bytes } = await download(howdah, call, rooms[0]!);
      checkSame(bytes, expected ??= Buffer.from(bytes));
      times.push(ms);
    }
    progress(`  Howdah: ${times.map((ms) => quantity(ms, "ms")).join(", ")}`);
    firsts.push(times[0]!);
    repeats.push(...times.slice(1));
  }
  const waits = await longestWaits(bench, database, expected!, rooms);
  const first = median(firsts);
  const repeat = { name: "A repeat", value: median(repeats) };
  return [
    ...bench.options.peers
      ? await besidePostgraphile(bench, database, first, expected!, rooms[0]!)
      : [figure("The answer", checkSchema(expected!), "MB")],
    comparison("The first against a repeat", first, repeat, "ms", { atLeast: 5 }),
    ...waits,
  ];
}

async function besidePostgraphile(
  bench: Bench,
  database: Database,
  first: number,
  answer: Buffer,
  room: Buffer,
): Promise<Row[]> {
  await using peer = await startPostgraphile(bench, database);
  await send(peer, graphqlCall("{ allShopsList { name } }"));
  const { ms, bytes } = await download(peer, graphqlCall(STANDARD), room);
  const { name } = peer;
  return [
    comparison("The answer", checkSchema(answer), { name, value: checkSchema(bytes) }, "MB"),
    comparison("The first", first, { name, value: ms }, "ms", { under: 1 }),
  ];
}

/** How long the work that grows with the schema holds up other requests, on a new process. */
async function longestWaits(
  bench: Bench,
  database: Database,
  expected: Buffer,
  rooms: readonly Buffer[],
): Promise<Row[]> {
  await using howdah = await startHowdah(bench, database);
  await smallRead(howdah);
  const rows: Row[] = [];
  const measure = async <T>(what: string, work: () => Promise<T>): Promise<T> => {
    const [result, wait] = await withLongestWait(howdah, work);
    rows.push(figure(`Longest wait ${what}`, wait, "ms", WAIT_TARGET));
    return result;
  };
  const ask = (query: string, index = 0): Promise<Download> =>
    download(howdah, graphqlCall(query, undefined, howdah.admin), rooms[index]!);

  checkSame((await measure("during the first", () => ask(STANDARD))).bytes, expected);
  checkSame((await measure("during a repeat", () => ask(STANDARD))).bytes, expected);
  const memory = figure("Peak memory after the first", memoryOf(howdah.pid, "VmHWM"), "MB");

  // An alias as long as the name makes another answer, which differs in those bytes alone.
  const keys = ["queryTyp1", "queryTyp2", "queryTyp3", "queryType", "queryType", "queryType"];
  const several = await measure(
    `with ${AT_ONCE} at once, 3 of them new`,
    () => Promise.all(keys.map((key, at) => ask(STANDARD.replace("queryType", `${key}: $&`), at))),
  );
  for (const [at, { bytes }] of several.entries()) {
    bytes.write("queryType", bytes.indexOf(keys[at]!));
    checkSame(bytes, expected);
  }

  const digest = await measure("with one over a WebSocket", () => overSocket(howdah));
  if (digest !== hash("sha256", expected)) throw new Error("The WebSocket gave another answer.");

  const ten = (text: (n: number) => string): string =>
    Array.from({ length: 10 }, (_, n) => text(n + 1)).join(" ");
  const aliases = ten((a) => ten((b) => `n${a}_${b}: name k${a}_${b}: description`));
  const refusals = [
    [`mutation { ${ten((n) => `updateManyPart${n}_itemz { id }`)} }`, /Did you mean/],
    [`{ ${ten((n) => `... on part${n}_item_AggregateFiltr { id }`)} }`, /Did you mean/],
    [`{ __schema { types { inputFields { ${aliases} } } } }`, /repeats too much/],
  ] as const;
  await measure("during refusals", async () => {
    for (const [query, reason] of refusals) {
      const { ms, bytes } = await ask(query);
      const text = bytes.toString();
      if (!reason.test(text)) throw new Error(`Howdah answered ${text.slice(0, 500)}`);
      progress(`  refused in ${quantity(ms, "ms")}`);
    }
  });

  await database.sql`alter table shop add added int`;
  try {
    await measure("while the schema reloads", async () => {
      await send(howdah, { path: "/graphql/reload", headers: howdah.admin, body: "" });
      await send(howdah, graphqlCall("{ shop { added } }", undefined, howdah.admin));
    });
  } finally {
    await database.sql`alter table shop drop added`;
  }
  return [...rows, memory];
}

/** Does `work` beside a stream of small reads and one of readiness probes. */
async function withLongestWait<T>(howdah: Howdah, work: () => Promise<T>): Promise<[T, number]> {
  let [working, longest] = [true, 0];
  const probe = async (request: (howdah: Howdah) => Promise<void>): Promise<void> => {
    while (working) {
      const began = performance.now();
      await request(howdah);
      longest = Math.max(longest, performance.now() - began);
      await sleep(PROBE_GAP_MS);
    }
  };
  const done = work().finally(() => working = false);
  const [result] = await Promise.all([done, probe(smallRead), probe(readiness)]);
  return [result, longest];
}

async function smallRead(howdah: Howdah): Promise<void> {
  const answer = await send(howdah, graphqlCall("{ shop { name } }", undefined, howdah.admin));
  if (scalarsOf(answer).join() !== "open") throw new Error("A small read gave a wrong answer.");
}

async function readiness({ port }: Howdah): Promise<void> {
  const response = await fetch(`http://127.0.0.1:${port}/ready`);
  const text = await response.text();
  if (!response.ok) throw new Error(`Howdah was not ready: ${text}`);
}

/** The SHA-256 of the answer to the standard query. */
function overSocket({ port, admin: headers }: Howdah): Promise<string> {
  const worker = new Worker(import.meta.resolve("../sides/socket_caller.ts"), { type: "module" });
  return new Promise<string>((resolve, reject) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = (event) => {
      event.preventDefault();
      reject(new Error(event.message));
    };
    worker.postMessage({ port, headers, query: STANDARD } satisfies SocketCall);
  }).finally(() => worker.terminate());
}

function checkSame(answer: Buffer, expected: Buffer): void {
  if (answer.equals(expected)) return;
  throw new Error(`An answer differs from the first: ${answer.toString("utf8", 0, 500)}`);
}

/** Throws unless the answer has a type for each table. Returns its megabytes. */
function checkSchema(bytes: Buffer): number {
  const { data, errors }: { data?: IntrospectionQuery; errors?: unknown } = JSON.parse(`${bytes}`);
  const rowTypes = data?.__schema.types.filter((type) =>
    type.kind === "OBJECT" && /^(shop|part\d+_?item)$/i.test(type.name) &&
    type.fields.some(({ name }) => name === "quantity")
  );
  if (errors === undefined && rowTypes?.length === TABLES) return bytes.length / 1e6;
  throw new Error(`The answer lacks tables: ${bytes.toString("utf8", 0, 500)}`);
}
