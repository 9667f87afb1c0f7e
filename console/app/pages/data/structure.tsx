import type { VNode } from "preact";
import type { Column, Policy, Relation, Table as Described } from "../../../../data/wire/mod.ts";
import { Badge, Card, Table } from "../../ui/mod.ts";
import { shortType } from "./grid/layout.ts";
import { addressOfView, nameBeside, viewOf } from "./view.ts";

export function Structure({ table }: { table: Described }): VNode {
  const { comment, references, referencedBy, constraints, indexes, kind } = table;
  const definitions = (title: string, rows: Described["indexes"]): VNode | false =>
    rows.length > 0 && (
      <Card title={title}>
        <Table
          label={title}
          rows={rows}
          keyOf={({ name }) => name}
          columns={[
            { name: "Name", cell: ({ name }) => <code>{name}</code> },
            {
              name: "Definition",
              cell: ({ definition }) => (
                <code>{definition.replace(/^CREATE (UNIQUE )?INDEX .*? USING /s, "$1")}</code>
              ),
            },
          ]}
        />
      </Card>
    );
  return (
    <div class="data-structure" tabIndex={0} role="group" aria-label="Structure">
      <div class="page">
        {comment && <p>{comment}</p>}
        <Columns table={table} />
        {(kind === "table" || kind === "partitioned") && <Policies table={table} />}
        {references.length > 0 && (
          <Relations title="References" table={table} relations={references} />
        )}
        {referencedBy.length > 0 && (
          <Relations title="Referenced by" table={table} relations={referencedBy} />
        )}
        {definitions("Constraints", constraints)}
        {definitions("Indexes", indexes)}
      </div>
    </div>
  );
}

function Columns({ table }: { table: Described }): VNode {
  const marks = ({ name, nullable, generated, readable }: Column): VNode => (
    <div class="tools">
      {table.key.includes(name) && <Badge tone="good">key</Badge>}
      {table.references.some(({ columns }) => columns.includes(name)) && (
        <Badge tone="busy">foreign key</Badge>
      )}
      {!nullable && <Badge>not null</Badge>}
      {generated && <Badge>generated</Badge>}
      {!readable && <Badge tone="warn">not readable</Badge>}
    </div>
  );
  return (
    <Card title="Columns">
      <Table
        label="Columns"
        rows={table.columns}
        keyOf={({ name }) => name}
        empty={<p class="body muted">It has no columns.</p>}
        columns={[
          {
            name: "Name",
            cell: ({ name, comment }) => (
              <>
                <code>{name}</code>
                {comment && <small>{comment}</small>}
              </>
            ),
          },
          {
            name: "Type",
            cell: ({ type, choices }) => (
              <>
                <code>{shortType(type)}</code>
                {choices && <small>{choices.join(", ")}</small>}
              </>
            ),
          },
          { name: "Default", cell: (column) => column.default && <code>{column.default}</code> },
          { name: "Properties", cell: marks },
        ]}
      />
    </Card>
  );
}

function Policies({ table: { rowSecurity, policies } }: { table: Described }): VNode {
  const rule = ({ using, check }: Policy): VNode => (
    <>
      {using && (
        <p>
          <code>
            <span class="muted">using</span> {using}
          </code>
        </p>
      )}
      {check && (
        <p>
          <code>
            <span class="muted">with check</span> {check}
          </code>
        </p>
      )}
    </>
  );
  const none = rowSecurity
    ? "There is no policy, so only the owner and roles that bypass row security see any row."
    : "A role that may read this table sees all of its rows.";
  return (
    <Card
      title="Policies"
      tools={
        <Badge tone={rowSecurity ? "good" : policies.length > 0 ? "warn" : undefined}>
          Row security is {rowSecurity ? "on" : "off"}
        </Badge>
      }
    >
      <Table
        label="Policies"
        rows={policies}
        keyOf={({ name }) => name}
        empty={<p class="body muted">{none}</p>}
        columns={[
          {
            name: "Name",
            cell: ({ name, permissive }) => (
              <>
                <code>{name}</code>
                {!permissive && <small>restrictive</small>}
              </>
            ),
          },
          { name: "For", cell: ({ command }) => <Badge>{command}</Badge> },
          { name: "Roles", cell: ({ roles }) => <code>{roles.join(", ")}</code> },
          { name: "Rule", cell: rule },
        ]}
      />
    </Card>
  );
}

function Relations(
  { title, table, relations }: { title: string; table: Described; relations: readonly Relation[] },
): VNode {
  const other = (relation: Relation): VNode => (
    <code>
      <a href={addressOfView({ ...viewOf(relation), structure: true })}>
        {nameBeside(relation, table)}
      </a>
      {` (${relation.otherColumns.join(", ")})`}
    </code>
  );
  return (
    <Card title={title}>
      <Table
        label={title}
        rows={relations}
        keyOf={({ schema, table, name }) => JSON.stringify([schema, table, name])}
        columns={[
          { name: "Columns", cell: ({ columns }) => <code>{columns.join(", ")}</code> },
          { name: "Table", cell: other },
          { name: "On delete", cell: ({ onDelete }) => onDelete },
        ]}
      />
    </Card>
  );
}
