import { ArrowRight } from "lucide";
import type { VNode } from "preact";
import type { Relation } from "../../../../../data/wire/mod.ts";
import { Dialog, formatCount, Icon, LoadError, Loading } from "../../../ui/mod.ts";
import { addressOfRelated, nameBeside } from "../view.ts";
import { canEdit } from "./draft.ts";
import { type RowEditProps, TheirChanges, useRowEdit } from "./row_edit.tsx";
import { ValueInput } from "./value_input.tsx";

/** A whole row, to read, edit or insert, with links along its relations. */
export function RowDialog(props: RowEditProps): VNode {
  const { table, onClose } = props;
  const edit = useRowEdit(props);
  const { row, changes } = edit;
  const columns = table.columns.filter(({ readable, insertable, generated }) =>
    row ? readable : insertable && !generated
  );
  const editable = !row || columns.some((column) => canEdit(table, column));

  function link(relation: Relation, detail = ""): VNode | undefined {
    const href = row && addressOfRelated(table, row.cells, relation);
    if (href === undefined) return undefined;
    return (
      <a key={`${href} ${relation.name}`} class="data-related" href={href} onClick={onClose}>
        {nameBeside(relation, table)}
        {detail && <span class="muted">{detail}</span>}
        <Icon of={ArrowRight} />
      </a>
    );
  }
  // Two keys of one table are told apart by their columns.
  const referring = table.referencedBy.flatMap((relation, _, all) => {
    const ambiguous = all.some((other) => other !== relation && other.table === relation.table);
    return link(relation, ambiguous ? `by ${relation.otherColumns.join(", ")}` : "") ?? [];
  });

  return (
    <Dialog
      title={row ? (editable ? "Edit row" : "Row") : "Insert row"}
      shape="side"
      onClose={onClose}
      action={editable ? { label: row ? "Save" : "Insert", run: edit.save } : undefined}
      tools={row && changes.size > 0 && <small>{formatCount(changes.size, "column")} changed
      </small>}
    >
      <LoadError of={edit} />
      <TheirChanges edit={edit} />
      {referring.length > 0 && (
        <nav class="data-referring" aria-label="Referenced by">
          <span class="muted">Referenced by</span>
          {referring}
        </nav>
      )}
      {!edit.ready ? !edit.error && <Loading /> : columns.map((column) => (
        <ValueInput
          key={column.name}
          column={column}
          edit={edit}
          editable={!row || canEdit(table, column)}
        >
          {table.references.filter(({ columns }) => columns.includes(column.name)).map((
            relation,
          ) => link(relation))}
        </ValueInput>
      ))}
    </Dialog>
  );
}
