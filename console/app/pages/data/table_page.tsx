import { ShieldCheck, TriangleAlert } from "lucide";
import type { VNode } from "preact";
import type { RowsPage, Table } from "../../../../data/wire/mod.ts";
import { Badge, Button, Empty, Icon, Loading, useLoad } from "../../ui/mod.ts";
import { useRequests } from "./requests.ts";
import { Rows } from "./rows.tsx";
import { Structure } from "./structure.tsx";
import { addressOfView, type View } from "./view.ts";

export function TablePage({ view }: { view: View }): VNode {
  const requests = useRequests();
  const { structure, ...selection } = view;
  const name = new URLSearchParams({ schema: view.schema, table: view.table });
  const loaded = useLoad<{ table: Table; page?: RowsPage; problem?: Error }>(
    async (signal) => {
      const describe = (): Promise<Table> => requests.get(`data/table?${name}`, signal);
      if (structure) return { table: await describe() };
      // A filter that PostgreSQL refuses is mended with the table's columns at hand.
      return await requests.post<RowsPage>("data/rows", selection, signal).then(
        (page) => ({ table: page.table, page }),
        async (problem) => ({ table: await describe(), problem }),
      );
    },
    [requests, addressOfView(view)],
    { keep: true },
  );
  const { table, page, problem } = loaded.data ?? {};

  return (
    <section class="data-table" aria-label={view.table} aria-busy={loaded.loading}>
      <header class="toolbar">
        <h2 class="id">
          <span class="muted">{view.schema}.</span>
          {view.table}
        </h2>
        {table && table.kind !== "table" && <Badge>{table.kind}</Badge>}
        {table?.rowSecurity && (
          <Badge tone="good">
            <Icon of={ShieldCheck} />Row security
          </Badge>
        )}
        <nav class="segments" aria-label="Views of the table">
          {[false, true].map((tab) => (
            <a
              key={tab}
              href={addressOfView({ ...view, structure: tab })}
              aria-current={tab === structure ? "true" : undefined}
            >
              {tab ? "Structure" : "Rows"}
            </a>
          ))}
        </nav>
      </header>
      {loaded.error
        ? (
          <div class="data-void" role="alert">
            <Empty
              icon={TriangleAlert}
              title="The table cannot be shown"
              action={<Button onClick={loaded.refresh}>Try again</Button>}
            >
              {loaded.error.message}
            </Empty>
          </div>
        )
        : table === undefined
        ? (
          <div class="data-void">
            <Loading />
          </div>
        )
        : structure
        ? <Structure table={table} />
        : <Rows view={view} table={table} page={page} problem={problem} refresh={loaded.refresh} />}
    </section>
  );
}
