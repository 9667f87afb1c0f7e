import { nameList } from "../../../foundation/name_list.ts";
import { suggest } from "../../../foundation/suggest.ts";
import { quoteName } from "../../server.ts";
import { leadingName } from "../dump/tokens.ts";
import { labelOf, qualified, STATE_SCHEMA, type TableName } from "../names.ts";
import { refusal } from "../report.ts";
import type { LiveDatabase } from "./database.ts";

export interface LiveTable extends TableName {
  readonly oid: number;
  readonly label: string;
  readonly partitioned: boolean;
  /** The OID of the table at the top of its partition tree, which may be its own. */
  readonly root: number;
  /** The tables that it is a partition or a child of. */
  readonly parents: readonly number[];
  readonly columnNames: readonly string[];
  readonly readable: boolean;
  /** Row security applies to the role. */
  readonly limited: boolean;
  readonly inExtension: boolean;
}

/** The tables of the live database. */
export class Catalog {
  readonly #byOid: ReadonlyMap<number, LiveTable>;
  readonly #byLabel: ReadonlyMap<string, LiveTable>;
  readonly #children: ReadonlyMap<number, { table: LiveTable }[]>;

  private constructor(
    readonly tables: readonly LiveTable[],
    private readonly searchPath: readonly string[],
    private readonly live: LiveDatabase,
  ) {
    this.#byOid = new Map(tables.map((table) => [table.oid, table]));
    this.#byLabel = new Map(tables.map((table) => [table.label, table]));
    const edges = tables.flatMap((table) => table.parents.map((parent) => ({ parent, table })));
    this.#children = Map.groupBy(edges, ({ parent }) => parent);
  }

  static async read(live: LiveDatabase): Promise<Catalog> {
    const path = await live.db.value<string[]>(
      "select pg_catalog.to_json(pg_catalog.current_schemas(false))",
    );
    const rows = await live.inspect<Omit<LiveTable, "label">>(`
      select c.oid::int8, nspname as schema, relname as name, relkind = 'p' as partitioned,
        coalesce(pg_partition_root(c.oid)::oid, c.oid)::int8 as root,
        array(select inhparent::int8 from pg_inherits where inhrelid = c.oid) as parents,
        array(select attname from pg_attribute
          where attrelid = c.oid and attnum > 0 and not attisdropped) as "columnNames",
        has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select') as readable,
        row_security_active(c.oid) as limited,
        exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid
          and deptype = 'e') as "inExtension"
      from pg_class c join pg_namespace n on n.oid = relnamespace
      where (relkind in ('r', 'p') or relkind = 'f' and relispartition)
        and nspname !~ '^pg_' and nspname not in ('information_schema', '${STATE_SCHEMA}')
      order by nspname, relname`);
    return new Catalog(rows.map((row) => ({ ...row, label: labelOf(row) })), path, live);
  }

  get(oid: number): LiveTable | undefined {
    return this.#byOid.get(oid);
  }

  named(name: TableName): LiveTable | undefined {
    return this.#byLabel.get(labelOf(name));
  }

  rootOf(table: LiveTable): LiveTable {
    return this.get(table.root)!;
  }

  /** The table, and its partitions or the tables that inherit from it, at any depth. */
  family(table: LiveTable): LiveTable[] {
    const children = this.#children.get(table.oid) ?? [];
    return [...new Set([table, ...children.flatMap((child) => this.family(child.table))])];
  }

  /** The table and its partitions. */
  parts(table: LiveTable): LiveTable[] {
    return table.partitioned ? this.family(table) : [table];
  }

  /** The table that a user means: by its name as it is, or as SQL would read it. */
  find(given: string): LiveTable {
    const parsed = leadingName(given, "");
    const readings = [
      (table: LiveTable) => table.label === given,
      ({ name }: LiveTable) => name === given,
      ({ schema, name }: LiveTable) => `${schema}.${name}` === given,
      ({ schema, name }: LiveTable) =>
        parsed.rest === "" && name === parsed.name && ["", schema].includes(parsed.schema),
    ];
    const found = readings.map((fits) => this.tables.filter(fits)).find(({ length }) => length > 0);
    if (found === undefined) {
      const names = this.tables.map(({ name, label }) => given.includes(".") ? label : name);
      throw refusal(
        "UNKNOWN_TABLE",
        `The database ${JSON.stringify(this.live.db.session.database)} has no table ` +
          `${JSON.stringify(given)}${suggest(given, names)}. If it was dropped, create it first.`,
      );
    }
    const [nearest] = this.searchPath.flatMap((on) => found.filter(({ schema }) => schema === on));
    if (nearest || found.length === 1) return nearest ?? found[0]!;
    const labels = nameList(found.map(({ label }) => label));
    throw refusal("UNKNOWN_TABLE", `${JSON.stringify(given)} is ambiguous: name one of ${labels}.`);
  }

  /** Throws unless the role sees every row of these tables. */
  requireAllRows(tables: readonly LiveTable[]): void {
    const role = quoteName(this.live.db.session.user);
    const list = (fails: (table: LiveTable) => boolean): string =>
      nameList(tables.filter(fails).map(({ label }) => label));
    const [limited, closed] = [list((table) => table.limited), list((table) => !table.readable)];
    if (limited) {
      const message = `Row security limits what the role ${role} sees of ${limited}, so hidden ` +
        "rows would look missing. Use a role with BYPASSRLS, or an owner that it does not apply to.";
      throw refusal("ROW_SECURITY", message, 403);
    }
    if (closed) throw refusal("NO_PRIVILEGE", `The role ${role} may not read ${closed}.`, 403);
  }
}

/** For FROM and UPDATE: with its partitions, and without the tables that inherit from it. */
export function ownRows(table: LiveTable): string {
  return `${table.partitioned ? "" : "only "}${qualified(table)}`;
}
