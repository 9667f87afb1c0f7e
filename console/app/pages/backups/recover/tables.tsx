import { CircleCheck } from "lucide";
import type { VNode } from "preact";
import { Button, type Column, Empty, formatCount, Table } from "../../../ui/mod.ts";
import type { Counts, Diff, Kind } from "./results.ts";

interface Props {
  readonly diff: Diff;
  readonly busy: boolean;
  onPick(table: string): unknown;
}

export const differs = ({ missing, changed, added }: Counts): boolean =>
  missing + changed + added > 0;

/** The tables that differ from the backup. */
export function Tables({ diff, busy, onPick }: Props): VNode {
  const differing = diff.tables.filter(differs);
  const alike = diff.tables.length - differing.length;
  const count = (name: string, kind: Kind, tone: string): Column<Counts> => ({
    name,
    cell: (counts) => (
      <span class={counts[kind] > 0 ? `recover-count ${tone}` : "muted"}>
        {counts[kind].toLocaleString("en")}
      </span>
    ),
  });
  const columns: Column<Counts>[] = [
    { name: "Table", cell: ({ table }) => <span class="id">{table}</span> },
    count("Missing", "missing", "bad"),
    count("Changed", "changed", "warn"),
    count("Added", "added", "good"),
    {
      name: "Actions",
      cell: ({ table }) => (
        <Button
          small
          disabled={busy}
          label={`Pick rows of ${table}`}
          onClick={() => onPick(table)}
        >
          Pick rows
        </Button>
      ),
    },
  ];
  const notes = [
    ...differing.length > 0 && alike > 0
      ? [`No difference in ${formatCount(alike, "other table")}.`]
      : [],
    ...diff.notCompared.map(({ table, reason }) => `${table} is not compared: ${reason}`),
    ...diff.warnings ?? [],
  ];
  return (
    <>
      <Table
        label="Differences"
        columns={columns}
        rows={differing}
        keyOf={({ table }) => table}
        empty={
          <Empty icon={CircleCheck} title="No differences">
            The backup and the database agree in {formatCount(alike, "table")}.
          </Empty>
        }
      />
      {notes.length > 0 && (
        <footer class="recover-notes">
          {notes.map((note) => <small key={note}>{note}</small>)}
        </footer>
      )}
    </>
  );
}
