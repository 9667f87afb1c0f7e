import { Table2 } from "lucide";
import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { TableSummary } from "../../../../data/wire/mod.ts";
import { useConsole } from "../../context.ts";
import { navigate, type PageProps } from "../../route.ts";
import { Empty, LoadError, Loading, useLoad } from "../../ui/mod.ts";
import { useRequests } from "./requests.ts";
import { TableList } from "./table_list.tsx";
import { TablePage } from "./table_page.tsx";
import { addressOfTable, addressOfView, viewOf } from "./view.ts";

const LAST_ADDRESS = "data:address";

export default function DataPage({ path: [schema, table], query }: PageProps): VNode {
  const { kept } = useConsole();
  const requests = useRequests();
  const list = useLoad(
    (signal) => requests.get<{ tables: TableSummary[] }>("data/tables", signal),
    [requests],
    { keep: true },
  );
  const tables = list.data?.tables;
  const view = schema === undefined || table === undefined
    ? undefined
    : viewOf({ schema, table }, query);
  if (view) kept.set(LAST_ADDRESS, addressOfView(view));
  const first = tables && firstToOpen(tables);
  const start = view
    ? undefined
    : kept.get(LAST_ADDRESS) as string | undefined ?? (first && addressOfTable(first));
  useEffect(() => {
    // The reader may have gone on before this has its turn.
    if (start && /^#\/data(\/[^/]*)?$/.test(location.hash)) navigate(start, { replace: true });
  }, [start]);

  if (view === undefined && tables?.length === 0) {
    return (
      <div class="page">
        <Empty
          icon={Table2}
          title="This database has no tables yet"
          action={<a class="button primary" href="#/sql">Open the SQL editor</a>}
        >
          Create one with SQL or in a migration. It shows here, and in the GraphQL API.
        </Empty>
      </div>
    );
  }
  return (
    <div class="split data-split">
      <TableList tables={tables ?? []} current={view} refresh={list.refresh} />
      {view ? <TablePage key={JSON.stringify([schema, table])} view={view} /> : (
        <div class="page">
          <LoadError of={list} />
          {tables && !start
            ? <Empty icon={Table2} title="Choose a table" />
            : !list.error && <Loading />}
        </div>
      )}
    </div>
  );
}

/** Never a view, which may be slow to read. */
function firstToOpen(tables: readonly TableSummary[]): TableSummary | undefined {
  const plain = tables.filter(({ kind, readable }) =>
    readable && (kind === "table" || kind === "partitioned")
  );
  return plain.find(({ schema }) => schema === "public") ?? plain[0];
}
