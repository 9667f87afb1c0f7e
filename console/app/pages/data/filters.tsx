import { Plus, X } from "lucide";
import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { type Filter, OPERATORS, type Table } from "../../../../data/wire/mod.ts";
import { Button, Form, Select, TextInput, useNotice } from "../../ui/mod.ts";
import { choicesOf } from "./edit/draft.ts";
import type { View } from "./view.ts";

const WORDS: Readonly<Record<Filter["operator"], string>> = {
  eq: "=",
  neq: "≠",
  lt: "<",
  lte: "≤",
  gt: ">",
  gte: "≥",
  contains: "contains",
  starts: "starts with",
  null: "is NULL",
  notnull: "is not NULL",
};
const takesValue = ({ operator }: Filter): boolean => operator !== "null" && operator !== "notnull";

/** The filters and the order that are in force, each with a button that removes it. */
export function Chips(
  { view: { filters, sort }, go }: { view: View; go(view: Partial<View>): void },
): VNode {
  const chips = [
    ...filters.map((filter, index) => ({
      text: `${filter.column} ${WORDS[filter.operator]} ${
        takesValue(filter) ? filter.value || "''" : ""
      }`.trim(),
      without: { filters: filters.toSpliced(index, 1) },
    })),
    ...sort.map(({ column, descending }, index) => ({
      text: `${column} ${descending ? "↓" : "↑"}`,
      without: { sort: sort.toSpliced(index, 1) },
    })),
  ];
  return (
    <>
      {chips.map(({ text, without }, index) => (
        <span key={index} class="data-chip">
          <span class="id" title={text}>{text}</span>
          <Button
            small
            variant="quiet"
            icon={X}
            label={`Remove ${text}`}
            onClick={() => go(without)}
          />
        </span>
      ))}
    </>
  );
}

interface FormProps {
  readonly table: Table;
  readonly filters: readonly Filter[];
  onApply(filters: readonly Filter[]): void;
}

export function FilterForm({ table, filters, onApply }: FormProps): VNode {
  const notice = useNotice();
  const columns = table.columns.filter(({ readable }) => readable);
  const blank: Filter = { column: columns[0]?.name ?? "", operator: "eq", value: "" };
  const [drafts, setDrafts] = useState(filters.length > 0 ? filters : [blank]);
  const list = useRef<HTMLUListElement>(null);
  useLayoutEffect(() => list.current!.querySelector<HTMLElement>("li:last-child select")?.focus(), [
    drafts.length,
  ]);
  return (
    <Form class="data-filters" notice={notice} onSubmit={() => onApply(drafts)}>
      <ul ref={list}>
        {drafts.map((filter, index) => {
          const set = (more: Partial<Filter>): void =>
            setDrafts(drafts.with(index, { ...filter, ...more }));
          const column = columns.find(({ name }) => name === filter.column);
          return (
            <li key={index}>
              <span class="muted">{index === 0 ? "where" : "and"}</span>
              <Select
                aria-label="Column"
                value={filter.column}
                options={columns.map(({ name }) => name)}
                onValue={(column) => set({ column })}
              />
              <Select
                aria-label="Comparison"
                value={filter.operator}
                options={OPERATORS.map((name) => [name, WORDS[name]] as const)}
                onValue={(operator) => set({ operator })}
              />
              <TextInput
                aria-label="Value"
                list={`data-choices-${index}`}
                disabled={!takesValue(filter)}
                placeholder={takesValue(filter) ? column?.type : ""}
                value={filter.value ?? ""}
                onValue={(value) => set({ value })}
              />
              <datalist id={`data-choices-${index}`}>
                {column &&
                  choicesOf(column)?.map((choice) => <option key={choice} value={choice} />)}
              </datalist>
              <Button
                variant="quiet"
                icon={X}
                label="Remove this filter"
                onClick={() => setDrafts(drafts.toSpliced(index, 1))}
              />
            </li>
          );
        })}
      </ul>
      <footer>
        <Button small submit variant="primary">Apply</Button>
        <Button small variant="quiet" icon={Plus} onClick={() => setDrafts([...drafts, blank])}>
          Add a filter
        </Button>
      </footer>
    </Form>
  );
}
