import type { ComponentChildren, VNode } from "preact";
import { useId } from "preact/hooks";
import type { Column } from "../../../../../data/wire/mod.ts";
import { Button, Select } from "../../../ui/mod.ts";
import { shortType, textOf } from "../grid/layout.ts";
import { choicesOf, isCut, withLineEnds } from "./draft.ts";
import type { RowEdit } from "./row_edit.tsx";

interface Props {
  readonly column: Column;
  readonly edit: RowEdit;
  readonly editable: boolean;
  /** Whether Enter saves in text and JSON too, where it otherwise starts a line. */
  readonly enterSaves?: boolean;
  /** Beside its buttons. */
  readonly children?: ComponentChildren;
}

/** One column's value as text. NULL and the default are chosen by buttons, and never typed. */
export function ValueInput({ column, edit, editable, enterSaves, children }: Props): VNode {
  const id = useId();
  const { name, nullable, family } = column;
  const value = edit.valueOf(name);
  const text = value === undefined || value === null ? "" : textOf(value);
  const set = (entry: string | null | undefined): void => edit.set(name, entry);
  const choices = choicesOf(column);
  const byDefault = column.default === null
    ? (nullable ? "NULL" : "required")
    : `default: ${column.default}`;
  const placeholder = value === undefined ? byDefault : value === null ? "NULL" : "empty";
  const isNull = value === null || (value === undefined && column.default === null);

  function onKeyDown(event: KeyboardEvent): void {
    const multiline = family === "text" || family === "json";
    if (
      event.key !== "Enter" || event.shiftKey || event.isComposing || (multiline && !enterSaves)
    ) return;
    event.preventDefault();
    (event.target as HTMLTextAreaElement).form?.requestSubmit();
  }

  return (
    <div class={edit.changes.has(name) ? "data-field changed" : "data-field"}>
      <div class="data-label">
        <label for={id} class="id">{name}</label>
        <small>{shortType(column.type)}{column.generated && " · generated"}</small>
        {editable && nullable && (
          <Button
            small
            variant="quiet"
            label={`Set NULL for ${name}`}
            pressed={isNull}
            onClick={() => set(isNull ? choices?.[0] ?? "" : null)}
          >
            Set NULL
          </Button>
        )}
        {editable && column.default !== null && (
          <Button
            small
            variant="quiet"
            label={`Use default for ${name}`}
            pressed={value === undefined}
            onClick={() => set(value === undefined ? choices?.[0] ?? "" : undefined)}
          >
            Use default
          </Button>
        )}
        {children}
      </div>
      {choices && editable
        ? (
          // By number, since an enum may have an empty label.
          <Select
            id={id}
            value={String(typeof value === "string" ? choices.indexOf(value) : -1)}
            options={[
              ...typeof value === "string" ? [] : [["-1", placeholder] as const],
              ...choices.map((choice, index) => [String(index), choice] as const),
            ]}
            onValue={(index) => set(choices[Number(index)])}
          />
        )
        : (
          <textarea
            id={id}
            rows={1}
            spellcheck={false}
            autocapitalize="off"
            readOnly={!editable || isCut(value)}
            placeholder={placeholder}
            value={text.replace(/\r\n?/g, "\n")}
            onKeyDown={onKeyDown}
            onInput={(event) => set(withLineEnds(text, event.currentTarget.value))}
          />
        )}
      {isCut(value) && (
        <small>This is only the start of the value. The SQL page and an export have more.</small>
      )}
      {column.comment && <small>{column.comment}</small>}
    </div>
  );
}
