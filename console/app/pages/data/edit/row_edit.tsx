import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { Cell, Row, Table } from "../../../../../data/wire/mod.ts";
import { ApiError } from "../../../api.ts";
import { useConsole } from "../../../context.ts";
import { useLoad } from "../../../ui/mod.ts";
import { Value } from "../grid/cells.tsx";
import { useRequests } from "../requests.ts";
import { cellsByName, type Entry, isCut } from "./draft.ts";

const UNSAVED = "data:row";

export interface RowEditProps {
  readonly table: Table;
  /** Absent for a new row. */
  readonly row?: Row;
  /** Told of a newer version of the row. */
  onRead?(row: Row): void;
  onSaved(row: Row | null): void;
  onClose(): void;
}

export interface RowEdit {
  /** Whether the row's values are at hand, whole. */
  readonly ready: boolean;
  readonly error: Error | undefined;
  readonly row: Row | undefined;
  /** The columns that have been given something else than they have. */
  readonly changes: ReadonlyMap<string, Entry>;
  /** What someone else has written since the row was read. */
  readonly theirs: readonly [column: string, value: Cell][];
  valueOf(column: string): Cell | undefined;
  set(column: string, entry: Entry): void;
  save(): Promise<void>;
}

/** The edits to one row, of which only the changed columns are ever sent. */
export function useRowEdit({ table, row: given, onRead, onSaved }: RowEditProps): RowEdit {
  const { unsaved } = useConsole();
  const requests = useRequests();
  const name = { schema: table.schema, table: table.table };
  async function readWhole({ id }: Row, signal?: AbortSignal): Promise<Row> {
    const { row } = await requests.post<{ row: Row | null }>(
      "data/row",
      { ...name, key: id!.key },
      signal,
    );
    // Without a key, another version in the same place may be another row.
    if (row && (row.id!.version === id!.version || table.keyed)) return row;
    throw new Error("Someone else has changed or deleted this row. Reload the rows.");
  }
  const needsRead = Boolean(given?.id && given.cells.some(isCut));
  const whole = useLoad(async (signal) => needsRead ? await readWhole(given!, signal) : given, []);
  const [newer, setNewer] = useState<Row>();
  const [theirs, setTheirs] = useState<RowEdit["theirs"]>([]);
  const [changes, setChanges] = useState<RowEdit["changes"]>(new Map());
  const row = newer ?? whole.data ?? given;
  const stored = cellsByName(table, row);
  useLayoutEffect(() => {
    if (changes.size > 0) unsaved.add(UNSAVED);
    return () => void unsaved.delete(UNSAVED);
  }, [changes.size > 0]);

  async function save(): Promise<void> {
    const values = [...changes].map(([column, value]) => ({ column, value }));
    if (row && values.length === 0) return;
    try {
      const answer = await requests.post<{ row: Row | null }>(row ? "data/update" : "data/insert", {
        ...name,
        row: row?.id,
        values,
      });
      onSaved(answer.row);
    } catch (error) {
      if (!(error instanceof ApiError) || error.status !== 409) throw error;
      if (error.code === "ROW_GONE") throw new Error(`${error.message} Reload the rows to see.`);
      const now = await readWhole(row!);
      const differs = ([column, cell]: [string, Cell | undefined]): boolean =>
        JSON.stringify(cell) !== JSON.stringify(stored.get(column));
      setTheirs([...cellsByName(table, now)].filter(differs) as [string, Cell][]);
      setNewer(now);
      onRead?.(now);
      throw new Error(`${error.message} Save again to put your edit on top of theirs.`);
    }
  }

  return {
    ready: !needsRead || whole.data !== undefined,
    error: whole.error,
    row,
    changes,
    theirs,
    valueOf: (column) => changes.has(column) ? changes.get(column) : stored.get(column),
    set: (column, entry) =>
      setChanges((changes) => {
        const next = new Map(changes).set(column, entry);
        if (entry === stored.get(column)) next.delete(column);
        return next;
      }),
    save,
  };
}

export function TheirChanges({ edit: { theirs } }: { edit: RowEdit }): VNode | null {
  if (theirs.length === 0) return null;
  return (
    <div class="data-theirs" role="group" aria-label="What they saved">
      <strong>What they saved</strong>
      {theirs.map(([column, cell]) => (
        <p key={column}>
          <span class="muted">{column}</span>
          <Value cell={cell} />
        </p>
      ))}
    </div>
  );
}
