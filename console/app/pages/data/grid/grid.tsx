import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Cell } from "../../../../../data/wire/mod.ts";
import { Heading, Value } from "./cells.tsx";
import {
  columnsToRender,
  edgesOf,
  fittedWidths,
  type GridColumn,
  HEAD_HEIGHT,
  LEAD_WIDTH,
  moved,
  type Place,
  ROW_HEIGHT,
  rowsToRender,
  textOf,
} from "./layout.ts";

interface GridProps {
  readonly label: string;
  readonly columns: readonly GridColumn[];
  readonly rows: readonly (readonly Cell[])[];
  /** When it changes, the grid goes back to its top. */
  readonly place?: string;
  /** Below the header, when there are no rows. */
  readonly empty: ComponentChildren;
  /** The first cell of a row, which stays in view. */
  lead(row: number): ComponentChildren;
  /** At the end of a cell. */
  extra?(place: Place): ComponentChildren;
  isSelected?(row: number): boolean;
  /** Enter or F2, a double click on a cell, or a click on a header. */
  onActivate(place: Place, cell: HTMLElement, event: MouseEvent | KeyboardEvent): void;
  /** Says whether it has used a key that the grid has no use for. */
  onKey?(place: Place, key: string): boolean;
}

/** Renders only the cells in view. It is one stop for Tab, and the arrow keys move within it. */
export function Grid(props: GridProps): VNode {
  const { columns, rows, lead, extra, isSelected, onActivate } = props;
  const scroller = useRef<HTMLDivElement>(null);
  const [port, setPort] = useState({ top: 0, left: 0, width: 0, height: 0 });
  const [wanted, setWanted] = useState<Place>({ row: 0, column: 0 });
  const [resized, setResized] = useState<ReadonlyMap<number, number>>(new Map());
  // From one page to the next a column may grow, but never shrinks.
  const [widest] = useState(() => new Map<string, number>());
  const fitted = useMemo(() =>
    fittedWidths(columns, rows).map((width, index) => {
      const key = `${index} ${columns[index]!.name}`;
      return widest.set(key, Math.max(width, widest.get(key) ?? 0)).get(key)!;
    }), [rows]);
  const widths = columns.map((_, index) => resized.get(index) ?? fitted[index]!);
  const edges = edgesOf(widths);
  const within = ({ row, column }: Place): Place => ({
    row: Math.max(Math.min(row, rows.length - 1), -1),
    column: Math.max(Math.min(column, columns.length - 1), -1),
  });
  const active = within(wanted);
  const activeCell = (): HTMLElement => scroller.current!.querySelector('[tabindex="0"]')!;

  function measure(): void {
    if (!scroller.current) return;
    const { scrollTop, scrollLeft, clientWidth, clientHeight } = scroller.current;
    setPort({ top: scrollTop, left: scrollLeft, width: clientWidth, height: clientHeight });
  }
  useLayoutEffect(() => {
    const observer = new ResizeObserver(measure);
    observer.observe(scroller.current!);
    measure();
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    scroller.current!.scrollTop = 0;
    setWanted(({ row, column }) => ({ row: Math.min(row, 0), column }));
  }, [props.place]);

  const movedByKey = useRef(false);
  useLayoutEffect(() => {
    if (!movedByKey.current) return;
    movedByKey.current = false;
    activeCell().focus({ preventScroll: true });
    const element = scroller.current!;
    const [top, left] = [active.row * ROW_HEIGHT, edges[active.column]! - LEAD_WIDTH];
    const lowest = top + ROW_HEIGHT + HEAD_HEIGHT - element.clientHeight;
    const rightmost = edges[active.column + 1]! - element.clientWidth;
    if (active.row >= 0) element.scrollTop = Math.min(Math.max(element.scrollTop, lowest), top);
    if (active.column >= 0) {
      element.scrollLeft = Math.min(Math.max(element.scrollLeft, rightmost), left);
    }
  });

  function onKeyDown(event: KeyboardEvent): void {
    const next = moved(active, event, Math.floor((port.height - HEAD_HEIGHT) / ROW_HEIGHT));
    if (next) {
      movedByKey.current = true;
      setWanted(within(next));
    } else if (event.key === "Enter" || event.key === "F2") {
      if (event.ctrlKey || event.metaKey) return;
      onActivate(active, activeCell(), event);
    } else if (!props.onKey?.(active, event.key)) return;
    event.preventDefault();
  }

  useLayoutEffect(() => {
    // With nothing selected, the event goes to the body rather than to what has the focus.
    const copy = (event: ClipboardEvent): void => {
      const cell = rows[active.row]?.[active.column];
      if (cell === undefined || !scroller.current!.contains(document.activeElement)) return;
      event.clipboardData?.setData("text/plain", cell === null ? "" : textOf(cell));
      event.preventDefault();
    };
    document.addEventListener("copy", copy);
    return () => document.removeEventListener("copy", copy);
  }, [rows, active.row, active.column]);

  const shown = [-1, ...columnsToRender(edges, port.left, port.width, active.column)];
  function renderCell(row: number, column: number): VNode {
    const place = { row, column };
    const definition = columns[column];
    const activate = (event: MouseEvent): void =>
      onActivate(place, event.currentTarget as HTMLElement, event);
    const resize = (width: number): void => setResized((all) => new Map(all).set(column, width));
    return (
      <div
        key={column}
        role={row < 0 && definition ? "columnheader" : "gridcell"}
        class={definition ? (definition.numeric ? "grid-cell numeric" : "grid-cell") : "grid-lead"}
        style={definition
          ? { left: `${edges[column]}px`, width: `${widths[column]}px` }
          : { width: `${LEAD_WIDTH}px` }}
        aria-colindex={column + 2}
        aria-sort={row < 0 ? definition?.sorted : undefined}
        tabIndex={row === active.row && column === active.column ? 0 : -1}
        onFocusIn={() => (row !== active.row || column !== active.column) && setWanted(place)}
        onClick={row < 0 && definition ? activate : undefined}
        onDblClick={row >= 0 && definition ? activate : undefined}
      >
        {definition === undefined
          ? lead(row)
          : row < 0
          ? <Heading column={definition} width={widths[column]!} onResize={resize} />
          : (
            <>
              <Value cell={rows[row]![column] ?? null} />
              {extra?.(place)}
            </>
          )}
      </div>
    );
  }

  return (
    <div class="grid-frame">
      <div
        ref={scroller}
        class="grid"
        role="grid"
        aria-label={props.label}
        aria-rowcount={rows.length + 1}
        aria-colcount={columns.length + 1}
        aria-multiselectable={isSelected && true}
        onScroll={measure}
        onKeyDown={onKeyDown}
      >
        <div
          role="rowgroup"
          style={{
            width: `${edges.at(-1)}px`,
            height: `${HEAD_HEIGHT + rows.length * ROW_HEIGHT}px`,
          }}
        >
          <div
            role="row"
            class="grid-head"
            aria-rowindex={1}
            style={{ height: `${HEAD_HEIGHT}px` }}
          >
            {shown.map((column) => renderCell(-1, column))}
          </div>
          {rowsToRender(rows.length, port.top, port.height, active.row).map((row) => (
            <div
              key={row}
              role="row"
              class="grid-row"
              aria-rowindex={row + 2}
              aria-selected={isSelected?.(row)}
              style={{ top: `${HEAD_HEIGHT + row * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` }}
            >
              {shown.map((column) => renderCell(row, column))}
            </div>
          ))}
        </div>
      </div>
      {rows.length === 0 && <div class="grid-empty">{props.empty}</div>}
    </div>
  );
}
