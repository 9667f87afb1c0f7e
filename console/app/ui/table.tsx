import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { Loading } from "./states.tsx";

export interface Column<Row> {
  /** The buttons of a column named Actions are set in a row, at the right. */
  readonly name: string;
  /** In place of the name. */
  readonly header?: ComponentChildren;
  cell(row: Row): ComponentChildren;
}

interface TableProps<Row> {
  readonly label: string;
  readonly columns: readonly Column<Row>[];
  /** Absent while they load. */
  readonly rows: readonly Row[] | undefined;
  /** Nothing is loading while this says why not. */
  readonly error?: Error;
  keyOf(row: Row): string | number;
  /** In place of a table without rows. */
  readonly empty?: ComponentChildren;
}

/** A list with a few columns. With more than three, each row becomes a block on a narrow screen. */
export function Table<Row>(
  { label, columns, rows, error, keyOf, empty }: TableProps<Row>,
): VNode | null {
  // When the focused button goes, as Verify does once it is pressed, its row keeps the focus.
  const focusedRow = useRef<Element | null>(null);
  focusedRow.current = document.activeElement?.closest(".table tr") ?? null;
  useLayoutEffect(() => {
    if (document.activeElement !== document.body) return;
    focusedRow.current?.querySelector<HTMLElement>("button, a")?.focus();
  });

  if (rows === undefined) return error ? null : <Loading />;
  if (rows.length === 0) return <>{empty}</>;
  return (
    <div class={columns.length > 3 ? "table stacking" : "table"}>
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ name, header }) => (
              <th key={name} scope="col" data-label={name}>{header ?? name}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)}>
              {columns.map(({ name, cell }) => (
                <td key={name} data-label={name}>
                  <div>{cell(row)}</div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
