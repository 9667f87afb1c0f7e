import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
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
  const [firsts, repeats, waits]: [number[], number[], number[]] = [[], [], []];
  const rooms = Array.from({ length: AT_ONCE }, () => roomFor(MAX_ANSWER_MB));
  const rows: Row[] = [];
  let expected: { digest: string; megabytes: number } | undefined;
  for (let left = Math.min(bench.options.rounds, MAX_STARTS); left > 0; left--) {
    await using howdah = await startHowdah(bench, database);
    await smallRead(howdah);
    const [downloads, wait] = await withLongestWait(howdah, async () => {
      const all: Download[] = [];
      const call = graphqlCall(STANDARD, undefined, howdah.admin);
      for (const room of rooms.slice(0, 1 + REPEATS)) all.push(await download(howdah, call, room));
      return all;
    });
    expected ??= { digest: digestOf(downloads[0]!), megabytes: checkSchema(downloads[0]!) };
    if (downloads.some((each) => digestOf(each) !== expected!.digest)) {
      throw new Error("Howdah's answers differ.");
    }
    const [first, ...others] = downloads.map(({ ms }) => ms);
    progress(`  Howdah: ${[first!, ...others].map((ms) => quantity(ms, "ms")).join(", ")}`);
    firsts.push(first!);
    repeats.push(...others);
    waits.push(wait);
    if (left > 1) continue;
    rows.push(figure("Peak memory", memoryOf(howdah.pid, "VmHWM"), "MB"));
    rows.push(...await otherWaits(howdah, database, expected.digest, rooms));
  }
  const first = median(firsts);
  const repeat = { name: "A repeat", value: median(repeats) };
  return [
    ...bench.options.peers
      ? await besidePostgraphile(bench, database, first, expected!.megabytes)
      : [figure("The answer", expected!.megabytes, "MB")],
    comparison("The first against a repeat", first, repeat, "ms", { atLeast: 5 }),
    figure("Longest wait of another request", Math.max(...waits), "ms", WAIT_TARGET),
    ...rows,
  ];
}

async function besidePostgraphile(
  bench: Bench,
  database: Database,
  first: number,
  megabytes: number,
): Promise<Row[]> {
  await using peer = await startPostgraphile(bench, database);
  await send(peer, graphqlCall("{ allShopsList { name } }"));
  const theirs = await download(peer, graphqlCall(STANDARD), roomFor(MAX_ANSWER_MB));
  return [
    comparison("The answer", megabytes, { name: peer.name, value: checkSchema(theirs) }, "MB"),
    comparison("The first", first, { name: peer.name, value: theirs.ms }, "ms", { under: 1 }),
  ];
}

/** Other work that grows with the schema, and how long it holds up other requests. */
async function otherWaits(
  howdah: Howdah,
  { sql }: Database,
  digest: string,
  rooms: readonly Buffer[],
): Promise<Row[]> {
  const rows: Row[] = [];
  const measure = async <T>(what: string, work: () => Promise<T>): Promise<T> => {
    const [result, wait] = await withLongestWait(howdah, work);
    rows.push(figure(`Longest wait ${what}`, wait, "ms", WAIT_TARGET));
    return result;
  };
  const ask = (query: string, index = 0): Promise<Download> =>
    download(howdah, graphqlCall(query, undefined, howdah.admin), rooms[index]!);

  const variants = ["a", "b", "c"].map((key) => STANDARD.replace("queryType", `${key}: $&`));
  const several = await measure(
    `with ${AT_ONCE} at once, 3 of them new`,
    () => Promise.all([...variants, STANDARD, STANDARD, STANDARD].map(ask)),
  );
  for (const [index, each] of several.entries()) {
    const key = "abc"[index];
    if (digestOf(each, key) !== digest) throw new Error("Howdah's answers differ.");
  }

  const message = await measure("with one over a WebSocket", () => overSocket(howdah));
  const bytes = Buffer.from(JSON.stringify(JSON.parse(message).payload));
  if (digestOf({ bytes }) !== digest) throw new Error("The WebSocket's answer differs.");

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

  await sql`alter table shop add added int`;
  try {
    await measure("while the schema reloads", async () => {
      await send(howdah, { path: "/graphql/reload", headers: howdah.admin, body: "" });
      await send(howdah, graphqlCall("{ shop { added } }", undefined, howdah.admin));
    });
  } finally {
    await sql`alter table shop drop added`;
  }
  return rows;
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

/** The message that answers the standard query. */
async function overSocket({ port, admin }: Howdah): Promise<string> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/graphql`, "graphql-transport-ws");
  const reply = (message: object): Promise<string> =>
    new Promise((resolve, reject) => {
      socket.onmessage = ({ data }) => resolve(data);
      socket.onclose = ({ reason }) => reject(new Error(`The WebSocket closed. ${reason}`));
      socket.send(JSON.stringify(message));
    });
  try {
    await once(socket, "open");
    await reply({ type: "connection_init", payload: admin });
    return await reply({ type: "subscribe", id: "1", payload: { query: STANDARD } });
  } finally {
    socket.close();
  }
}

/** `alias` stands in the place of `queryType`, at the start of the answer. */
function digestOf({ bytes }: Pick<Download, "bytes">, alias = "queryType"): string {
  const start = `{"data":{"__schema":{"${alias}":`;
  if (bytes.toString("utf8", 0, start.length) !== start) {
    throw new Error(`The answer begins with ${bytes.toString("utf8", 0, 500)}`);
  }
  return createHash("sha256").update(bytes.subarray(start.length)).digest("hex");
}

/** Throws unless the answer has a type for each table. Returns its megabytes. */
function checkSchema({ bytes }: Download): number {
  const { data, errors }: { data?: IntrospectionQuery; errors?: unknown } = JSON.parse(`${bytes}`);
  const rowTypes = data?.__schema.types.filter((type) =>
    type.kind === "OBJECT" && /^(shop|part\d+_?item)$/i.test(type.name) &&
    type.fields.some(({ name }) => name === "quantity")
  );
  if (errors === undefined && rowTypes?.length === TABLES) return bytes.length / 1e6;
  throw new Error(`The answer lacks tables: ${bytes.toString("utf8", 0, 500)}`);
}
