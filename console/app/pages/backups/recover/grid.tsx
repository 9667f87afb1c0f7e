import type { VNode } from "preact";
import { Checkbox } from "../../../ui/mod.ts";
import { describeKey, type Row } from "./results.ts";

interface Props {
  readonly rows: readonly Row[];
  /** Absent where rows cannot be picked. */
  readonly picking?: {
    readonly picked: ReadonlySet<Row>;
    set(rows: readonly Row[], on: boolean): void;
  };
}

/** Rows with all their columns. A changed value shows the backup's above today's. */
export function RowGrid({ rows, picking }: Props): VNode {
  const names = [...new Set(rows.flatMap((row) => Object.keys({ ...row.old, ...row.new })))];
  return (
    <div class="recover-grid" tabIndex={0} role="group" aria-label="Rows that differ">
      <table>
        <thead>
          <tr>
            {picking && (
              <th scope="col">
                <Checkbox
                  aria-label="Pick all these rows"
                  value={rows.every((row) => picking.picked.has(row))}
                  onValue={(on) => picking.set(rows, on)}
                />
              </th>
            )}
            {names.map((name) => <th key={name} scope="col">{name}</th>)}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={index} class={picking?.picked.has(row) ? "picked" : undefined}>
              {picking && (
                <td>
                  <Checkbox
                    aria-label={`Pick ${describeKey(row.key) || `row ${index + 1}`}`}
                    value={picking.picked.has(row)}
                    onValue={(on) => picking.set([row], on)}
                  />
                </td>
              )}
              {names.map((name) => (
                <td key={name}>
                  <Cell row={row} name={name} />
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function Cell({ row, name }: { row: Row; name: string }): VNode {
  const value = (values: Row["old"]): VNode => {
    const text = values && Object.hasOwn(values, name) ? values[name] : undefined;
    if (typeof text !== "string") return <i class="muted">{text === null ? "NULL" : "–"}</i>;
    if (text === "") return <i class="muted">empty</i>;
    return <span title={text}>{text}{row.cut.includes(name) && "…"}</span>;
  };
  if (row.kind !== "changed" || !row.columns.includes(name)) {
    return <div>{value(row.old ?? row.new)}</div>;
  }
  return (
    <>
      <div class="recover-value good">
        <small>then</small> {value(row.old)}
      </div>
      <div class="recover-value bad">
        <small>now</small> {value(row.new)}
      </div>
    </>
  );
}
