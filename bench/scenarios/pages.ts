import type { Bench, Dataset } from "../harness/bench.ts";
import { type Call, graphqlCall, send } from "../harness/call.ts";
import { race } from "../harness/race.ts";
import { comparison, type Row } from "../harness/report.ts";
import { startHowdah } from "../sides/howdah.ts";

const ROWS = 1_000_000;
const PAGE = 20;

/** Both orders agree, and three rows share each time. */
const SALES: Dataset = {
  name: "sales",
  statements: [`
    create table sale (sale_id int not null, sold timestamptz not null, track_id int not null);
    insert into sale select n, timestamptz '2024-01-01Z' + n / 3 * interval '1 min', 1 + n % 3500
      from generate_series(1, ${ROWS}) n;
    alter table sale add primary key (sale_id);
    create index on sale (sold, sale_id)`],
};

interface Page {
  readonly nodes: readonly { readonly sale_id: number }[];
  readonly pageInfo: { readonly startCursor: string };
}

/** The last page is reached as a client reaches it: with the cursor of the row before. */
export async function pages(bench: Bench): Promise<Row[]> {
  await using server = await startHowdah(bench, await bench.database(SALES));
  const read = async (call: Call): Promise<Page> =>
    (await send<{ data: { saleConnection: Page } }>(server, call)).data.saleConnection;
  const rows: Row[] = [];
  for (const [label, column] of [["the key", "sale_id"], ["an indexed time", "sold"]]) {
    const ask = (range: string): Call =>
      graphqlCall(
        `{ saleConnection(${range}, orderBy: {${column}: ASC}) {
          nodes { sale_id sold track_id } pageInfo { hasNextPage startCursor endCursor } } }`,
        undefined,
        server.admin,
      );
    const { startCursor } = (await read(ask(`last: ${PAGE + 1}`))).pageInfo;
    const calls = [ask(`first: ${PAGE}`), ask(`first: ${PAGE}, after: "${startCursor}"`)];
    for (const [index, end] of [PAGE, ROWS].entries()) {
      const { nodes } = await read(calls[index]!);
      if (nodes.length !== PAGE || nodes.at(-1)!.sale_id !== end) {
        throw new Error(`The page that should end with row ${end} does not.`);
      }
    }
    const loads = calls.map((call) => ({ server, calls: [call], expected: '"sale_id"' }));
    const [first, last] = await race(bench, loads, { connections: 1, seconds: 1, warmup: 1 });
    const measure = `Last page by ${label}, median on one connection`;
    const against = { name: "First page", value: first!.medianMs };
    rows.push(comparison(measure, last!.medianMs, against, "ms", { atMost: 2 }));
  }
  return rows;
}
