import type { Connections, Visit } from "../connections.ts";
import { BYTE_ORDER_MARK, csvLine } from "../wire/mod.ts";
import type { Selection } from "../requests.ts";
import type { Session } from "../session.ts";
import { readTable } from "./catalog.ts";
import { orderBy, orderOf } from "./keyset.ts";
import { conditions, Parameters, readableColumns, reference, target, where } from "./statement.ts";

const CHUNK_LENGTH = 256 * 1024;
const MAX_ROWS_PER_FETCH = 1000;
/** An export holds a snapshot and a lock, so a client may not stop reading for longer. */
const STALL_MS = 60_000;

interface Export extends Selection {
  readonly exact: boolean;
}

/** Reads rows only as fast as the client takes them, all from one snapshot. */
export async function exportCsv(
  connections: Connections,
  visit: Visit,
  request: Export,
): Promise<Response> {
  const stopped = new AbortController();
  const signal = AbortSignal.any([visit.signal, stopped.signal]);
  await using opening = new AsyncDisposableStack();
  const chunks = csvChunks(await connections.own(opening, { ...visit, signal }), request);
  // What fails at once is still answered with a status.
  let next = await chunks.next();
  const held = opening.move();

  let stall: ReturnType<typeof setTimeout> | undefined;
  const release = (): Promise<void> => (clearTimeout(stall), held.disposeAsync());
  const watchForStall = (): void => {
    stall = setTimeout(() => stopped.abort(new Error("The client stopped reading.")), STALL_MS);
  };
  const encoder = new TextEncoder();
  const body = new ReadableStream<Uint8Array>({
    start(controller): void {
      const stop = (): void => {
        controller.error(signal.reason);
        // After the fetch that is being cancelled, if there is one.
        chunks.return().then(release);
      };
      if (signal.aborted) return stop();
      signal.addEventListener("abort", stop);
      held.defer(() => signal.removeEventListener("abort", stop));
      watchForStall();
    },
    async pull(controller): Promise<void> {
      clearTimeout(stall);
      try {
        if (!next.done) controller.enqueue(encoder.encode(next.value));
        next = await chunks.next();
        if (!next.done) return watchForStall();
        await release();
        controller.close();
      } catch (error) {
        stopped.abort(error);
      }
    },
    cancel: (reason) => stopped.abort(reason),
  }, { highWaterMark: 0 });

  const name = encodeURIComponent(request.table).replace(/['()*]/g, "_");
  return new Response(body, {
    headers: {
      "content-type": "text/csv; charset=utf-8",
      "content-disposition": `attachment; filename*=UTF-8''${name}.csv`,
    },
  });
}

async function* csvChunks(session: Session, request: Export): AsyncGenerator<string, void> {
  await session.becomeCaller("read");
  const source = await readTable(session, request);
  const { table } = source;
  const { filters, sort, exact } = request;
  const columns = readableColumns(table);
  const parameters = new Parameters();
  const order = sort.length > 0 || source.identity === "key" ? orderOf(source, sort) : [];
  await session.query(
    `declare export no scroll cursor for
    select ${columns.map((column) => `${reference(column)}::text`).join(", ")} from ${target(table)}
    ${where(conditions(table, filters, parameters))} ${orderBy(order)}`,
    parameters.values,
  );
  const numeric = columns.map(({ family }) => family === "number");
  let head = (exact ? "" : BYTE_ORDER_MARK) + csvLine(columns.map(({ name }) => name), [], exact);
  for (let count = 1;; head = "") {
    const rows = await session.query(`fetch ${count} from export`);
    const chunk = rows.map((row) => csvLine(row, numeric, exact)).join("");
    if (head || chunk) yield head + chunk;
    if (rows.length < count) return;
    // Wide rows come few at a time.
    const fitting = Math.ceil(count * CHUNK_LENGTH / chunk.length);
    count = Math.min(fitting, count * 4, MAX_ROWS_PER_FETCH);
  }
}
