import { ArrowRight, KeyRound, Link2, Maximize2 } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { Row, Sort, Table } from "../../../../data/wire/mod.ts";
import { navigate } from "../../route.ts";
import { Icon } from "../../ui/mod.ts";
import { Grid } from "./grid/grid.tsx";
import type { GridColumn, Place } from "./grid/layout.ts";
import { addressOfRelated, nameBeside, sortedBy } from "./view.ts";

interface Props {
  readonly table: Table;
  readonly rows: readonly Row[];
  /** When it changes, the grid goes back to its top. */
  readonly place: string;
  readonly sort: readonly Sort[];
  /** Absent where rows cannot be deleted. */
  readonly selected: ReadonlySet<Row> | undefined;
  readonly empty: ComponentChildren;
  onSort(sort: Sort[]): void;
  onSelect(rows: ReadonlySet<Row>): void;
  onEdit(row: number, column: string, anchor: DOMRect): void;
  onOpen(row: number): void;
  onDelete(rows: readonly Row[]): void;
}

/** A table's rows in the grid: what each click and key does to them. */
export function RowsGrid(props: Props): VNode {
  const { table, rows, sort, selected, onSelect, onOpen } = props;
  const readable = table.columns.filter(({ readable }) => readable);
  const relationOf = (name: string) =>
    table.references.find(({ columns }) => columns.includes(name));
  const columns = readable.map(({ name, type, family }): GridColumn => {
    const term = sort.find(({ column }) => column === name);
    return {
      name,
      type,
      numeric: family === "number",
      icon: table.key.includes(name) ? KeyRound : relationOf(name) && Link2,
      sorted: term && (term.descending ? "descending" : "ascending"),
    };
  });
  const cells = useMemo(() => rows.map(({ cells }) => cells), [rows]);

  function related({ row, column }: Place): { href: string; label: string } | undefined {
    const relation = relationOf(readable[column]?.name ?? "");
    const href = relation && rows[row] && addressOfRelated(table, rows[row].cells, relation);
    return href ? { href, label: `Open in ${nameBeside(relation, table)}` } : undefined;
  }

  const allSelected = rows.length > 0 && selected?.size === rows.length;
  function toggle(index: number): void {
    if (selected === undefined) return;
    if (index < 0) return onSelect(new Set(allSelected ? [] : rows));
    const next = new Set(selected);
    if (!next.delete(rows[index]!)) next.add(rows[index]!);
    onSelect(next);
  }

  function activate(
    { row, column }: Place,
    cell: HTMLElement,
    event: MouseEvent | KeyboardEvent,
  ): void {
    const name = readable[column]?.name;
    if (row < 0) {
      return name === undefined ? undefined : props.onSort(sortedBy(sort, name, event.shiftKey));
    }
    if (name === undefined || event.shiftKey) return onOpen(row);
    const link = event.altKey ? related({ row, column }) : undefined;
    if (link) navigate(link.href);
    else props.onEdit(row, name, cell.getBoundingClientRect());
  }

  function onKey({ row }: Place, key: string): boolean {
    if (key === " ") toggle(row);
    else if (key === "Delete" && selected?.size) props.onDelete([...selected]);
    else return false;
    return true;
  }

  return (
    <Grid
      label="Rows"
      columns={columns}
      rows={cells}
      place={props.place}
      empty={props.empty}
      isSelected={selected && ((row) => selected.has(rows[row]!))}
      onActivate={activate}
      onKey={onKey}
      lead={(row) => (
        <>
          {selected && (
            <input
              type="checkbox"
              tabIndex={-1}
              aria-label={row < 0 ? "Select all rows" : `Select row ${row + 1}`}
              checked={row < 0 ? allSelected : selected.has(rows[row]!)}
              indeterminate={row < 0 && selected.size > 0 && !allSelected}
              onChange={() => toggle(row)}
            />
          )}
          {row >= 0 && (
            <button
              type="button"
              class="grid-action"
              tabIndex={-1}
              aria-label={`Open row ${row + 1}`}
              title="Open the row (Shift+Enter)"
              onClick={() => onOpen(row)}
            >
              <Icon of={Maximize2} />
            </button>
          )}
        </>
      )}
      extra={(place) => {
        const link = related(place);
        return link && (
          <a
            class="grid-action"
            tabIndex={-1}
            href={link.href}
            aria-label={link.label}
            title={`${link.label} (Alt+Enter)`}
          >
            <Icon of={ArrowRight} />
          </a>
        );
      }}
    />
  );
}
