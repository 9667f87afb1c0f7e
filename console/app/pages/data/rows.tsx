import {
  Download,
  Funnel,
  Inbox,
  Lock,
  Plus,
  RefreshCw,
  SearchX,
  Trash2,
  TriangleAlert,
} from "lucide";
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Row, RowsPage, Table } from "../../../../data/wire/mod.ts";
import { useConsole } from "../../context.ts";
import { navigate } from "../../route.ts";
import {
  Button,
  Empty,
  formatCount,
  Icon,
  Loading,
  Notice,
  useDialog,
  useNotice,
} from "../../ui/mod.ts";
import { CellEditor } from "./edit/cell_editor.tsx";
import { DeleteDialog } from "./edit/delete_dialog.tsx";
import { canEdit } from "./edit/draft.ts";
import { RowDialog } from "./edit/row_dialog.tsx";
import { ExportDialog } from "./export_dialog.tsx";
import { Chips, FilterForm } from "./filters.tsx";
import { Pager } from "./pager.tsx";
import { RowsGrid } from "./rows_grid.tsx";
import { addressOfView, type View } from "./view.ts";

interface Props {
  readonly view: View;
  readonly table: Table;
  readonly page: RowsPage | undefined;
  /** Why there is no page. */
  readonly problem: Error | undefined;
  refresh(): Promise<void>;
}

/** What the reader has done to one page as it was loaded. */
interface Work {
  readonly of: RowsPage | undefined;
  readonly rows: readonly Row[];
  readonly selected: ReadonlySet<Row>;
}

export function Rows({ view, table, page, problem, refresh }: Props): VNode {
  const { viewAs } = useConsole();
  const notice = useNotice();
  const [dialog, open] = useDialog();
  const [filtering, setFiltering] = useState(false);
  const fresh = useMemo((): Work => ({ of: page, rows: page?.rows ?? [], selected: new Set() }), [
    page,
  ]);
  const [work, setWork] = useState(fresh);
  const { rows, selected } = work.of === page ? work : fresh;
  const change = (make: (work: Work) => Partial<Work>): void =>
    setWork((work) => {
      const now = work.of === page ? work : fresh;
      return { ...now, ...make(now) };
    });
  const go = (more: Partial<View>): void => {
    notice.clear();
    navigate(addressOfView({ ...view, cursor: undefined, ...more }));
  };

  // A row stays where it is after an edit, though the order or a filter may no longer put it there.
  const replace = (index: number, row: Row): void =>
    change(({ rows, selected }) => ({
      rows: rows.with(index, row),
      selected: new Set([...selected].map((each) => each === rows[index] ? row : each)),
    }));
  const editing = (index: number) => ({
    table,
    row: rows[index]!,
    onRead: (row: Row): void => replace(index, row),
    onSaved(row: Row | null): void {
      if (row) replace(index, row);
      else refresh();
      notice.succeed("Saved.");
    },
  });
  const openRow = (index: number): void => {
    notice.clear();
    open((close) => <RowDialog {...editing(index)} onClose={close} />);
  };
  function editCell(index: number, name: string, anchor: DOMRect): void {
    const column = table.columns.find((column) => column.name === name)!;
    if (!canEdit(table, column)) return openRow(index);
    notice.clear();
    open((close) => (
      <CellEditor {...editing(index)} column={column} anchor={anchor} onClose={close} />
    ));
  }
  function inserted(row: Row | null): void {
    if (row) change(({ rows }) => ({ rows: [row, ...rows] }));
    notice.succeed(
      row
        ? "Inserted. It is shown first until you reload."
        : "Inserted, but it cannot be read back.",
    );
  }
  const insert = (): void =>
    open((close) => <RowDialog table={table} onSaved={inserted} onClose={close} />);
  function remove(doomed: readonly Row[]): void {
    const done = async (): Promise<void> => {
      await refresh();
      notice.succeed(`Deleted ${formatCount(doomed.length, "row")}.`);
    };
    open((close) => <DeleteDialog table={table} rows={doomed} onDeleted={done} onClose={close} />);
  }

  const mayInsert = table.readOnly === null && table.columns.some(({ insertable }) => insertable);
  const mayDelete = table.readOnly === null && table.deletable;
  const empty = view.filters.length > 0
    ? (
      <Empty
        icon={SearchX}
        title="No row matches"
        action={<Button onClick={() => go({ filters: [] })}>Remove the filters</Button>}
      />
    )
    : view.cursor !== undefined
    ? (
      <Empty
        icon={Inbox}
        title="No more rows"
        action={<Button onClick={() => go({})}>Go to the first page</Button>}
      />
    )
    : viewAs && table.rowSecurity
    ? (
      <Empty icon={Lock} title="This caller sees no rows">
        The table is empty, or its policies show {viewAs.role} nothing with these claims.
      </Empty>
    )
    : (
      <Empty
        icon={Inbox}
        title="No rows yet"
        action={mayInsert && <Button icon={Plus} onClick={insert}>Insert the first row</Button>}
      />
    );

  return (
    <>
      <div class="toolbar data-tools">
        <Button small icon={Funnel} pressed={filtering} onClick={() => setFiltering(!filtering)}>
          Filter
        </Button>
        <Chips view={view} go={go} />
        <div class="tools">
          {table.readOnly && (
            <span class="muted data-read-only">
              <Icon of={Lock} />
              {table.readOnly}
            </span>
          )}
          {selected.size > 0 && (
            <Button
              small
              variant="risky"
              icon={Trash2}
              onClick={() => remove([...selected])}
            >
              Delete {formatCount(selected.size, "row")}
            </Button>
          )}
          <Button
            small
            variant="quiet"
            icon={RefreshCw}
            label="Reload the rows"
            onClick={() => (notice.clear(), refresh())}
          />
          <Button
            small
            icon={Download}
            onClick={() => open((close) => <ExportDialog view={view} onClose={close} />)}
          >
            Export
          </Button>
          {mayInsert && (
            <Button small variant="primary" icon={Plus} onClick={insert}>Insert row</Button>
          )}
        </div>
      </div>
      {filtering && (
        <FilterForm
          key={JSON.stringify(view.filters)}
          table={table}
          filters={view.filters}
          onApply={(filters) => (setFiltering(false), go({ filters }))}
        />
      )}
      {problem
        ? (
          <div class="data-void" role="alert">
            <Empty icon={TriangleAlert} title="The rows cannot be shown">{problem.message}</Empty>
          </div>
        )
        : page === undefined
        ? (
          <div class="data-void">
            <Loading />
          </div>
        )
        : (
          <RowsGrid
            table={table}
            rows={rows}
            place={addressOfView(view)}
            sort={view.sort}
            selected={mayDelete ? selected : undefined}
            empty={empty}
            onSort={(sort) => go({ sort })}
            onSelect={(selected) => change(() => ({ selected }))}
            onEdit={editCell}
            onOpen={openRow}
            onDelete={remove}
          />
        )}
      <footer class="data-footer">
        {page && (
          <Pager
            view={view}
            page={page}
            inserted={rows.length - page.rows.length}
            go={go}
          />
        )}
        <Notice of={notice} />
      </footer>
      {dialog}
    </>
  );
}
