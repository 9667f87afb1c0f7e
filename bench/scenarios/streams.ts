import { setTimeout as sleep } from "node:timers/promises";
import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { send } from "../harness/call.ts";
import { watchGrowth } from "../harness/memory.ts";
import { figure, type Row } from "../harness/report.ts";
import { startHowdah } from "../sides/howdah.ts";

const CHUNK_BYTES = 65_536;
const OUT_BYTES = 16_384 * CHUNK_BYTES;
const IN_BYTES = 1600 * CHUNK_BYTES;
/** The reader stops for `STALL_MS` at first, and then for `PAUSE_MS` after each `BURST_BYTES`. */
const [STALL_MS, PAUSE_MS, BURST_BYTES] = [2000, 20, 4e6];
const TARGET = { under: 50 };

/** Every chunk is a new one, as those of a real producer are. */
const CODE = `Deno.serve(async ({ url, body }) => {
  if (url.endsWith("/pid")) return Response.json(Deno.pid);
  let bytes = 0;
  if (url.endsWith("/out")) {
    return new Response(new ReadableStream({ pull(controller) {
      controller.enqueue(new Uint8Array(${CHUNK_BYTES}).fill(7));
      if ((bytes += ${CHUNK_BYTES}) === ${OUT_BYTES}) controller.close();
    } }));
  }
  await new Promise((resolve) => setTimeout(resolve, ${STALL_MS}));
  for await (const chunk of body) bytes += chunk.length;
  return Response.json(bytes);
});`;

type Transfer = (url: string, headers: Readonly<Record<string, string>>) => Promise<void>;

export async function streamMemory(bench: Bench): Promise<Row[]> {
  return [
    ...await growthDuring(bench, "1 GB out to a slow reader", download),
    ...await growthDuring(bench, "100 MB in", upload),
  ];
}

/** On a new service and host, so that no memory is left over from an earlier transfer. */
async function growthDuring(bench: Bench, what: string, transfer: Transfer): Promise<Row[]> {
  await using server = await startHowdah(bench, await bench.database(SMALL_STORE));
  const headers = server.admin;
  const body = JSON.stringify({ id: "stream", code: CODE, timeoutMs: 600_000 });
  await send(server, { path: "/deploy", headers, body });
  const host = await send<number>(server, { path: "/invoke/stream/pid", headers, body: "" });
  using service = watchGrowth(server.pid);
  using hosted = watchGrowth(host);
  await transfer(`http://127.0.0.1:${server.port}/invoke/stream`, headers);
  return [
    figure(`${what}: the service grows by`, service.peak(), "MB", TARGET),
    figure(`${what}: the host grows by`, hosted.peak(), "MB", TARGET),
  ];
}

const download: Transfer = async (url, headers) => {
  const response = await fetch(`${url}/out`, { headers });
  await sleep(STALL_MS);
  let bytes = 0;
  for await (const { length } of response.body!) {
    if (bytes % BURST_BYTES + length >= BURST_BYTES) await sleep(PAUSE_MS);
    bytes += length;
  }
  if (bytes !== OUT_BYTES) throw new Error(`${bytes} of ${OUT_BYTES} bytes came out.`);
};

const upload: Transfer = async (url, headers) => {
  const body = new Uint8Array(IN_BYTES).fill(7);
  const answer = await (await fetch(`${url}/in`, { method: "POST", headers, body })).text();
  if (answer !== String(IN_BYTES)) throw new Error(`An upload of ${IN_BYTES} bytes got ${answer}`);
};
