import { Buffer } from "node:buffer";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { readSettings } from "../../foundation/setting.ts";
import { GRAPHQL_SETTINGS, MB } from "../../graphql/settings.ts";
import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { graphqlCall, send } from "../harness/call.ts";
import { memoryOf } from "../harness/memory.ts";
import { figure, type Row } from "../harness/report.ts";
import { type Howdah, startHowdah } from "../sides/howdah.ts";

/** The codes of a limit. Any other error would mean that the request is wrong in another way. */
const REFUSALS = ["QUERY_TOO_COMPLEX", "QUERY_TOO_DEEP", "RESULT_TOO_LARGE", "BODY_TOO_LARGE"];
const NESTING = 100_000;

interface Excess {
  readonly name: string;
  readonly query: string;
  /** Bytes of blank space after the JSON. */
  readonly padding?: number;
  /** The length is not declared, so the service has to read up to its limit. */
  readonly chunked?: boolean;
}

function excesses(bodyLimit: number): Excess[] {
  const doublings = Array.from(
    { length: 40 },
    (_, index) => `fragment f${index} on track { ...f${index + 1} ...f${index + 1} }`,
  );
  const filter = `${"{not: ".repeat(NESTING)}{track_id: {eq: 1}}${"}".repeat(NESTING)}`;
  const oversized = { query: "{ __typename }", padding: bodyLimit + MB };
  return [
    {
      name: "Fragment bomb",
      query: `{ track { ...f0 } } ${doublings.join(" ")} fragment f40 on track { name }`,
    },
    { name: "Literal nested 100,000 deep", query: `{ track(where: ${filter}) { name } }` },
    {
      name: "Relation cycle",
      query: `{ album { ${"tracks { album { ".repeat(6)}title${" } }".repeat(6)} } }`,
    },
    { name: "Oversized body", ...oversized },
    { name: "Oversized body in chunks", ...oversized, chunked: true },
  ];
}

/** Each goes to a fresh service, so that the peak is its own, which must then answer a query. */
export async function refusals(bench: Bench): Promise<Row[]> {
  const database = await bench.database(SMALL_STORE);
  const { GRAPHQL_MAX_BODY_MB } = readSettings(GRAPHQL_SETTINGS, bench.options.env);
  const rows: Row[] = [];
  for (const excess of excesses(GRAPHQL_MAX_BODY_MB * MB)) {
    await using server = await startHowdah(bench, database);
    const ordinary = graphqlCall("{ track(limit: 1) { name } }", undefined, server.admin);
    await send(server, ordinary);
    const { answer, ms } = await post(server, excess);
    const code = JSON.parse(answer).errors?.[0]?.extensions?.code;
    if (!REFUSALS.includes(code)) {
      throw new Error(`${excess.name} was not refused by a limit: ${answer.slice(0, 300)}`);
    }
    await send(server, ordinary);
    rows.push(
      figure(`${excess.name}: \`${code}\` after`, ms, "ms", { under: 1000 }),
      figure("Peak of the process, still answering", memoryOf(server.pid, "VmHWM"), "MB", {
        under: 300,
      }),
    );
  }
  return rows;
}

/** Unlike `fetch`, this reads an answer that comes while the body is still being sent. */
async function post(server: Howdah, excess: Excess): Promise<{ answer: string; ms: number }> {
  const { query, padding = 0, chunked } = excess;
  const body = Buffer.concat([Buffer.from(JSON.stringify({ query })), Buffer.alloc(padding, " ")]);
  const length = chunked ? { "transfer-encoding": "chunked" } : { "content-length": body.length };
  const start = performance.now();
  const outgoing = request(`http://127.0.0.1:${server.port}/graphql`, {
    method: "POST",
    headers: { ...server.admin, "content-type": "application/json", ...length },
    agent: false,
  });
  // The service may close the connection on the rest of the body once it has answered.
  outgoing.on("error", () => {}).end(body);
  try {
    const [response] = await once(outgoing, "response");
    return { answer: await text(response), ms: performance.now() - start };
  } finally {
    outgoing.destroy();
  }
}
