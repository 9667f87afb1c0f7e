import type { Cell, Column, Row, Table } from "../../../../../data/wire/mod.ts";

/** What a column is to be given: text, NULL, or its default for `undefined`. */
export type Entry = string | null | undefined;

export function canEdit(table: Table, column: Column): boolean {
  return table.readOnly === null && column.updatable && !column.generated;
}

export function choicesOf({ family, choices }: Column): readonly string[] | null {
  return family === "boolean" ? ["true", "false"] : choices;
}

export const isCut = (cell: Cell | undefined): cell is { start: string } =>
  typeof cell === "object" && cell !== null;

export function cellsByName(table: Table, row: Row | undefined): Map<string, Cell | undefined> {
  const readable = table.columns.filter(({ readable }) => readable);
  return new Map(readable.map(({ name }, index) => [name, row?.cells[index]]));
}

/**
 * A text area turns every line end into a line feed. This applies what was typed in one to the
 * text that it was given, so that the line ends outside the change stay as they were.
 */
export function withLineEnds(before: string, typed: string): string {
  if (!before.includes("\r")) return typed;
  const units = before.match(/\r\n|[^]/g)!;
  const matches = (unit: string, character?: string): boolean =>
    (unit[0] === "\r" ? "\n" : unit) === character;
  const most = Math.min(units.length, typed.length);
  let [head, tail] = [0, 0];
  while (head < most && matches(units[head]!, typed[head])) head++;
  while (tail < most - head && matches(units.at(-1 - tail)!, typed.at(-1 - tail))) tail++;
  const middle = typed.slice(head, typed.length - tail).replaceAll(
    "\n",
    before.includes("\r\n") ? "\r\n" : "\n",
  );
  return units.slice(0, head).join("") + middle + units.slice(units.length - tail).join("");
}
