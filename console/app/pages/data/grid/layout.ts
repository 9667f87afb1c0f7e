import type { IconNode } from "lucide";
import type { Cell } from "../../../../../data/wire/mod.ts";

// In pixels.
export const ROW_HEIGHT = 32;
export const HEAD_HEIGHT = 44;
export const LEAD_WIDTH = 64;
export const MIN_WIDTH = 72;
const MAX_FITTED_WIDTH = 360;
const CHARACTER_WIDTH = 7.9;
const PADDING = 22;
const ICON_WIDTH = 24;
const SAMPLED_ROWS = 100;
/** Rendered beyond each edge, so that scrolling shows no gap. */
const OVERSCAN = 240;

export interface GridColumn {
  readonly name: string;
  readonly type: string;
  readonly numeric: boolean;
  readonly icon?: IconNode;
  readonly sorted?: "ascending" | "descending";
}

/** Row -1 is the header, and column -1 the one that leads each row. */
export interface Place {
  readonly row: number;
  readonly column: number;
}

export const textOf = (cell: Cell): string =>
  cell === null ? "NULL" : typeof cell === "string" ? cell : `${cell.start}…`;

/** The names that PostgreSQL itself takes for its longest ones. */
export function shortType(type: string): string {
  return type.replace(
    /^(time(?:stamp)?)(\(\d\))? with(out)? time zone/,
    (_, name, digits = "", out) => `${name}${out ? "" : "tz"}${digits}`,
  )
    .replace(/^character varying/, "varchar").replace(/^character\b/, "char");
}

export function fittedWidths(
  columns: readonly GridColumn[],
  rows: readonly (readonly Cell[])[],
): number[] {
  const sample = rows.slice(0, SAMPLED_ROWS);
  return columns.map(({ name, type, icon }, index) => {
    const values = Math.max(0, ...sample.map((row) => textOf(row[index] ?? null).length));
    // The header keeps room for the arrow of a sort.
    const characters = Math.max(values, name.length + 2.5, shortType(type).length * 0.85);
    const width = characters * CHARACTER_WIDTH + PADDING + (icon ? ICON_WIDTH : 0);
    return Math.round(Math.min(Math.max(width, MIN_WIDTH), MAX_FITTED_WIDTH));
  });
}

/** Where each column starts, and then where the last one ends. */
export function edgesOf(widths: readonly number[]): number[] {
  const edges = [LEAD_WIDTH];
  for (const width of widths) edges.push(edges.at(-1)! + width);
  return edges;
}

/** The rows in or near view, and the active one, which must stay to keep the focus. */
export function rowsToRender(count: number, top: number, height: number, active: number): number[] {
  const first = Math.max(Math.floor((top - OVERSCAN) / ROW_HEIGHT), 0);
  const end = Math.min(Math.ceil((top + height + OVERSCAN) / ROW_HEIGHT), count);
  const rows = Array.from({ length: end - first }, (_, index) => first + index);
  return active < 0 || rows.includes(active)
    ? rows
    : active < first
    ? [active, ...rows]
    : [...rows, active];
}

export function columnsToRender(
  edges: readonly number[],
  left: number,
  width: number,
  active: number,
): number[] {
  return [...edges.keys()].slice(0, -1).filter((index) =>
    index === active ||
    (edges[index + 1]! > left - OVERSCAN && edges[index]! < left + width + OVERSCAN)
  );
}

/** Where a key leads from `place`, if it is one that moves. The caller keeps it within the grid. */
export function moved(
  { row, column }: Place,
  event: KeyboardEvent,
  pageRows: number,
): Place | undefined {
  const far = event.ctrlKey || event.metaKey;
  const step = far ? Infinity : 1;
  const moves: Record<string, Place> = {
    ArrowUp: { row: row - step, column },
    ArrowDown: { row: row + step, column },
    ArrowLeft: { row, column: column - step },
    ArrowRight: { row, column: column + step },
    PageUp: { row: Math.max(row - pageRows, 0), column },
    PageDown: { row: row + pageRows, column },
    Home: { row: far ? 0 : row, column: 0 },
    End: { row: far ? Infinity : row, column: Infinity },
  };
  return event.altKey ? undefined : moves[event.key];
}
