import { createHash } from "node:crypto";
import type { Bench, Dataset } from "../harness/bench.ts";
import { graphqlCall, send } from "../harness/call.ts";
import { watchGrowth } from "../harness/memory.ts";
import { comparison, type Row } from "../harness/report.ts";
import { type Howdah, startHowdah } from "../sides/howdah.ts";

const ROWS = 10_000;
/** Each is 10 bytes of UTF-8. V8 stores a string that holds the second in two bytes a character. */
const [PLAIN, WIDE] = ["0123456789", "abcdefg€"];
const TARGET = { atMost: 2.5 };
/** One after the other, so that what an answer leaves behind counts too. */
const REPEATS = 2;

/** Views, so that nothing has to be stored. The key is of a type that answers are searched for. */
const TEXTS: Dataset = {
  name: "texts",
  statements: [
    `create table keyed (id bigint primary key);
    create view page as select n id, repeat('${PLAIN}', 1000) plain, repeat('${WIDE}', 1000) wide
      from generate_series(1, ${ROWS}) n;
    create view tome as select repeat('${PLAIN}', n) plain from generate_series(1e7::int, 1e7::int) n`,
  ],
};

interface Shape {
  readonly request: object;
  readonly answer: () => object;
}

function pages(count: number, column: "plain" | "wide"): object[] {
  const text = (column === "plain" ? PLAIN : WIDE).repeat(1000);
  return Array.from({ length: count }, (_, index) => ({ id: index + 1, [column]: text }));
}

const QUARTER = `page(limit: ${ROWS / 4})`;

const SHAPES: Readonly<Record<string, Shape>> = {
  "10,000 rows": {
    request: { query: "{ page { id plain } }" },
    answer: () => ({ data: { page: pages(ROWS, "plain") } }),
  },
  "10,000 rows beyond Latin-1": {
    request: { query: "{ page { id wide } }" },
    answer: () => ({ data: { page: pages(ROWS, "wide") } }),
  },
  "One value": {
    request: { query: "{ tome { plain } }" },
    answer: () => ({ data: { tome: [{ plain: PLAIN.repeat(1e7) }] } }),
  },
  "Four root fields": {
    request: {
      query: `{ a: ${QUARTER} { id plain } b: ${QUARTER} { id wide } __type(name: "page") { name }
        c: ${QUARTER} { id plain } d: ${QUARTER} { id wide } }`,
    },
    answer(): object {
      const [plain, wide] = [pages(ROWS / 4, "plain"), pages(ROWS / 4, "wide")];
      return { data: { a: plain, b: wide, __type: { name: "page" }, c: plain, d: wide } };
    },
  },
  "A batch of four": {
    request: Array(4).fill({ query: `{ ${QUARTER} { id wide } }` }),
    answer: () => Array(4).fill({ data: { page: pages(ROWS / 4, "wide") } }),
  },
};

export async function largeAnswers(bench: Bench): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [title, { request, answer }] of Object.entries(SHAPES)) {
    const expected = createHash("sha1").update(JSON.stringify(answer())).digest("hex");
    // A new service for each, so that no memory is left over from another shape.
    await using server = await startHowdah(bench, await bench.database(TEXTS));
    await send(server, graphqlCall("{ page(limit: 1) { id } }", undefined, server.admin));
    using growth = watchGrowth(server.pid);
    let bytes = 0;
    for (let repeat = 0; repeat < REPEATS; repeat++) bytes = await read(server, request, expected);
    const size = { name: "The answer", value: bytes / 1e6 };
    rows.push(comparison(`${title}: the service grows by`, growth.peak(), size, "MB", TARGET));
  }
  return rows;
}

/** The size of the answer. Throws unless it has the expected hash. */
async function read(server: Howdah, request: object, expected: string): Promise<number> {
  const response = await fetch(`http://127.0.0.1:${server.port}/graphql`, {
    method: "POST",
    headers: { "content-type": "application/json", ...server.admin },
    body: JSON.stringify(request),
  });
  const hash = createHash("sha1");
  let [bytes, start] = [0, ""];
  for await (const chunk of response.body!) {
    start ||= new TextDecoder().decode(chunk.subarray(0, 300));
    bytes += chunk.length;
    hash.update(chunk);
  }
  if (hash.digest("hex") === expected) return bytes;
  throw new Error(`${server.name} gave a wrong answer of ${bytes} bytes: ${start}`);
}
