import { Eye, Globe, type IconNode, Layers, Lock, RefreshCw, Table2 } from "lucide";
import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { TableKind, TableName, TableSummary } from "../../../../data/wire/mod.ts";
import { Button, Icon, Select, TextInput } from "../../ui/mod.ts";
import { addressOfTable } from "./view.ts";

const AT_A_TIME = 100;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });
const KIND_ICONS: Readonly<Record<TableKind, IconNode>> = {
  "table": Table2,
  "partitioned": Layers,
  "view": Eye,
  "materialized view": Eye,
  "foreign": Globe,
};

interface Props {
  readonly tables: readonly TableSummary[];
  readonly current: TableName | undefined;
  refresh(): Promise<void>;
}

const same = (a?: TableName | null, b?: TableName | null): boolean =>
  Boolean(a && b && a.schema === b.schema && a.table === b.table);

/** One schema's tables, or those of any schema that the search finds. */
export function TableList({ tables, current, refresh }: Props): VNode {
  const [search, setSearch] = useState("");
  const [chosen, choose] = useState<string>();
  const [most, setMost] = useState(AT_A_TIME);
  // On a narrow screen, the list shows only while the reader looks for a table.
  const [unfolded, setUnfolded] = useState(false);
  const list = useRef<HTMLUListElement>(null);
  useLayoutEffect(() => choose(undefined), [current?.schema, current?.table]);
  useLayoutEffect(() => {
    list.current!.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }, [current?.schema, current?.table, tables.length]);

  const open = tables.find((table) => same(table, current));
  const root = open?.partitionOf ?? open;
  const schemas = [...new Set(tables.map(({ schema }) => schema))];
  const schema = chosen ?? root?.schema ?? schemas.find((name) => name === "public") ?? schemas[0];
  const wanted = search.trim().toLowerCase();
  const partitions = tables.filter(({ partitionOf }) => same(partitionOf, root));
  const found = wanted
    ? tables.filter(({ schema, table }) =>
      (wanted.includes(".") ? `${schema}.${table}` : table).toLowerCase().includes(wanted)
    )
    : tables.filter((table) => table.schema === schema && table.partitionOf?.schema !== schema)
      .flatMap((table) => same(table, root) ? [table, ...partitions] : [table]);
  const shown = found.filter((table, index) => index < most || table === open);

  return (
    <nav
      class={unfolded || !current ? "index data-tables" : "index data-tables folded"}
      aria-label="Tables"
    >
      <header>
        <h1>Data</h1>
        <Button variant="quiet" small icon={RefreshCw} label="Reload the list" onClick={refresh} />
      </header>
      <div class="data-finders" onFocusIn={() => setUnfolded(true)}>
        {schemas.length > 1 && (
          <Select
            aria-label="Schema"
            value={schema!}
            options={schemas}
            onValue={(name) => (choose(name), setSearch(""))}
          />
        )}
        <TextInput
          search
          aria-label="Find a table"
          placeholder="Find a table"
          value={search}
          onValue={setSearch}
        />
      </div>
      <ul ref={list}>
        {shown.map((table) => (
          <li
            key={JSON.stringify([table.schema, table.table])}
            class={table.partitionOf && !wanted ? "data-partition" : undefined}
          >
            <a
              href={addressOfTable(table)}
              onClick={() => setUnfolded(false)}
              aria-current={table === open ? "page" : undefined}
              title={`${table.schema}.${table.table}: ${
                table.readable ? table.kind : "not readable by this role"
              }`}
            >
              <Icon of={table.readable ? KIND_ICONS[table.kind] : Lock} />
              <span class="id">
                {table.schema !== schema && <span class="muted">{table.schema}.</span>}
                {table.table}
              </span>
              {table.rows !== null && !table.rowSecurity && (
                <small aria-hidden="true">{COMPACT.format(table.rows)}</small>
              )}
            </a>
          </li>
        ))}
        {found.length > shown.length && (
          <li class="data-more">
            <Button small variant="quiet" onClick={() => setMost(most * 3)}>
              {(found.length - shown.length).toLocaleString("en")} more
            </Button>
          </li>
        )}
        {wanted && found.length === 0 && <li class="data-more muted">No table has that name.</li>}
      </ul>
    </nav>
  );
}
