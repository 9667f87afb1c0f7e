import type { VNode } from "preact";
import type { Relation, Row, Table } from "../../../../../data/wire/mod.ts";
import { Confirm, formatCount } from "../../../ui/mod.ts";
import { useRequests } from "../requests.ts";
import { nameBeside } from "../view.ts";

interface Props {
  readonly table: Table;
  readonly rows: readonly Row[];
  onDeleted(): Promise<void>;
  onClose(): void;
}

export function DeleteDialog({ table, rows, onDeleted, onClose }: Props): VNode {
  const requests = useRequests();
  async function run(): Promise<void> {
    await requests.post("data/delete", {
      schema: table.schema,
      table: table.table,
      rows: rows.map(({ id }) => id),
    });
    await onDeleted();
  }
  const tablesThat = (...actions: Relation["onDelete"][]): string => {
    const relations = table.referencedBy.filter(({ onDelete }) => actions.includes(onDelete));
    return new Intl.ListFormat("en").format(
      new Set(relations.map((other) => nameBeside(other, table))),
    );
  };
  const [deleted, changed] = [tablesThat("cascade"), tablesThat("set null", "set default")];
  const them = rows.length === 1 ? "it" : "them";
  return (
    <Confirm
      title={`Delete ${formatCount(rows.length, "row")} from ${table.table}?`}
      label="Delete"
      run={run}
      onClose={onClose}
    >
      {deleted && `Rows of ${deleted} that refer to ${them} are deleted too. `}
      {changed && `Rows of ${changed} lose their reference to ${them}. `}
      Only a backup can bring {them} back.
    </Confirm>
  );
}
