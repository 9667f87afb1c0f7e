import { nameList } from "../../foundation/name_list.ts";
import { type DumpedColumn, type DumpedTable, lineageOf } from "./dump/schema.ts";
import type { LiveTable } from "./live/catalog.ts";
import { type KeyColumn, type LiveColumn, readShape, type Shape } from "./live/shape.ts";
import { labelOf } from "./names.ts";
import { refusal } from "./report.ts";
import { WORK } from "./scratch/database.ts";
import { createTable, SOURCE } from "./scratch/load.ts";
import type { Workspace } from "./workspace.ts";

/** A column that the live table and the backup both have. */
export interface Column extends LiveColumn {
  readonly dumpedType: string;
}

/** A live table with all its partitions, and the backup's rows of it in the scratch database. */
export class TablePair {
  readonly loaded = new Set<DumpedTable>();
  /** The scratch table of the backup's rows. A row is known by its `ctid` there. */
  readonly rows: string;
  /** The scratch table of how those rows compare. */
  readonly state: string;
  /** The backup's columns. */
  readonly dumped: readonly DumpedColumn[];
  /** Known once it is created. */
  shared: readonly Column[] = [];
  key: readonly (Column & KeyColumn)[] = [];
  #created = false;

  constructor(
    private readonly work: Workspace,
    readonly table: LiveTable,
    readonly shape: Shape,
    /** The backup's tables whose rows belong here. */
    readonly sources: readonly DumpedTable[],
    readonly definition: DumpedTable,
  ) {
    this.rows = `${WORK}.rows_${table.oid}`;
    this.state = `${WORK}.state_${table.oid}`;
    const liveTypes = new Map(shape.columns.map(({ name, type }) => [name, type]));
    const all = [definition, ...sources].flatMap(({ columns }) => columns ?? []);
    const columns = all.length > 0 ? all : shape.columns.filter(({ generated }) => !generated);
    this.dumped = [...Map.groupBy(columns as DumpedColumn[], ({ name }) => name).values()]
      .map(([first]) => first!)
      .map(({ name, type, collation, generated }) => (
        { name, type: type || (liveTypes.get(name) ?? ""), collation, generated }
      ));
  }

  /** The columns that are compared and written. */
  get written(): Column[] {
    return this.shared.filter(({ generated }) => !generated);
  }

  /** The backup's own primary key vouches that no two of its rows have the same live key. */
  get keyWasUnique(): boolean {
    return this.definition.key?.every((name) => this.key.some((each) => each.name === name)) ??
      false;
  }

  column(name: string): Column | undefined {
    return this.shared.find((column) => column.name === name);
  }

  /** The sources that were `part` or its partitions, or have become so. */
  sourcesIn(part: LiveTable): DumpedTable[] {
    if (part === this.table) return [...this.sources];
    const labels = new Set(this.work.catalog.parts(part).map(({ label }) => label));
    return this.sources.filter((source) => lineageOf(source).some((at) => labels.has(labelOf(at))));
  }

  /** A condition on the scratch row `alias`: it came from one of these partitions. */
  cameFrom(alias: string, parts: readonly LiveTable[]): string {
    if (parts.includes(this.table)) return "true";
    const sources = parts.flatMap((part) => this.sourcesIn(part));
    return `${alias}.${SOURCE} = any('{${sources.map((each) => this.sources.indexOf(each))}}')`;
  }

  /** Creates the scratch tables, empty. Throws if the rows cannot be matched. */
  async create(): Promise<void> {
    if (this.#created) return;
    const { label } = this.table;
    // `--data-only --inserts` gives values by position, and the table may have changed since.
    if (this.sources.some(({ columns }) => columns?.length === 0)) {
      throw refusal("NOT_COMPARABLE", `The backup does not name the columns of ${label}.`);
    }
    const made = await createTable(this.work, this);
    const inEverySource = (name: string): boolean =>
      this.sources.every(({ columns }) => columns?.some((each) => each.name === name) ?? true);
    this.shared = this.shape.columns.flatMap((column) => {
      const dumped = made.find(({ name }) => name === column.name);
      if (dumped === undefined || !inEverySource(column.name)) return [];
      // As `format_type` has it, where pg_dump was told to quote every name.
      const dumpedType = dumped.type.replace(/"(?!char")([a-z_][a-z0-9_]*)"/g, "$1");
      const same = dumpedType.replaceAll('"', "") === column.type.replaceAll('"', "");
      return { ...column, dumpedType: same ? column.type : dumpedType };
    });
    if (this.written.length === 0) {
      throw refusal("NOT_COMPARABLE", `${label} has no column in common with the backup's.`);
    }
    const lacking = this.shape.key.filter(({ name }) => !this.column(name)).map(({ name }) => name);
    if (lacking.length === 0) {
      this.key = this.shape.key.map(({ name, equals }) => ({ ...this.column(name)!, equals }));
    } else if (this.definition.key) {
      const message = `The rows of ${label} cannot be matched: its primary key now has ` +
        `${nameList(lacking)}, which the backup lacks.`;
      throw refusal("NOT_COMPARABLE", message);
    }
    await this.work.scratch.run(`
      create unlogged table ${this.state} (
        id tid, status text, relation oid, place tid, columns int[], seen text, live_key text,
        position int8
      ) with (autovacuum_enabled = off)`);
    this.#created = true;
    this.#warnOfColumns();
  }

  #warnOfColumns(): void {
    const { label, columnNames } = this.table;
    const dropped = this.dumped.filter((each) =>
      !each.generated && !columnNames.includes(each.name)
    );
    const added = this.shape.columns.filter((each) => !each.generated && !this.column(each.name));
    const list = (columns: readonly { name: string }[]): string =>
      `the column${columns.length === 1 ? "" : "s"} ${nameList(columns.map(({ name }) => name))}`;
    const unsized = (type: string): string => type.replace(/\(.*\)/, "");
    for (const { name, type, dumpedType } of this.written) {
      if (unsized(type) === unsized(dumpedType)) continue;
      this.work.warn(
        `The column ${name} of ${label} was ${dumpedType}: the backup's text is now read as ${type}.`,
      );
    }
    if (dropped.length > 0) {
      this.work.warn(`${label} has lost ${list(dropped)} since: those values do not come back.`);
    }
    if (added.length > 0) {
      this.work.warn(`${label} has gained ${list(added)} since: an inserted row gets the default.`);
    }
  }
}

/** Finds the backup's side of each live table. */
export class Pairs {
  readonly #made = new Map<LiveTable, TablePair>();
  /** The backup's tables that can hold rows, by the live table to which those now belong. */
  readonly #homes: ReadonlyMap<LiveTable | undefined, DumpedTable[]>;

  constructor(private readonly work: Workspace) {
    const { catalog, reader } = work;
    const leaves = [...reader.schema.tables.values()].filter(({ partitioned }) => !partitioned);
    this.#homes = Map.groupBy(leaves, (leaf) => {
      const nearest = lineageOf(leaf).map((table) => catalog.named(table)).find(Boolean);
      return nearest && catalog.rootOf(nearest);
    });
  }

  /** The backup's tables that the live database no longer has. */
  get homeless(): DumpedTable[] {
    return [...new Set(this.#homes.get(undefined)?.map((leaf) => lineageOf(leaf).at(-1)!))];
  }

  /** Why the backup cannot speak for this table or partition, if it cannot. */
  lack(table: LiveTable): string | undefined {
    const { catalog, reader } = this.work;
    const root = catalog.rootOf(table);
    const labels = new Set(catalog.parts(table).map(({ label }) => label));
    const leaves = (this.#homes.get(root) ?? []).filter((leaf) =>
      table === root || lineageOf(leaf).some((each) => labels.has(labelOf(each)))
    );
    if (leaves.some(({ hasRows }) => hasRows)) return undefined;
    return leaves.length > 0 || reader.schema.tables.has(table.label)
      ? "the backup was taken without its rows"
      : "the backup does not have it";
  }

  /** Throws `NOT_IN_BACKUP` if it has a `lack`. */
  async of(table: LiveTable): Promise<TablePair> {
    const lack = this.lack(table);
    if (lack) throw refusal("NOT_IN_BACKUP", `${table.label} cannot be compared: ${lack}.`);
    const { catalog, reader, live } = this.work;
    const root = catalog.rootOf(table);
    if (!this.#made.has(root)) {
      const sources = this.#homes.get(root)!.filter(({ hasRows }) => hasRows);
      await reader.describe(sources);
      const definition = reader.schema.tables.get(root.label) ?? sources[0]!;
      const shape = await readShape(live, catalog, root);
      this.#made.set(root, new TablePair(this.work, root, shape, sources, definition));
      this.#warnOfRows(root);
    }
    return this.#made.get(root)!;
  }

  /** The live partitions that the backup defines, and whose rows it left out. */
  rowless(root: LiveTable): LiveTable[] {
    const leaves = this.#homes.get(root) ?? [];
    return leaves.flatMap((leaf) => !leaf.hasRows && this.work.catalog.named(leaf) || []);
  }

  #warnOfRows(root: LiveTable): void {
    const { reader, warn } = this.work;
    const leaves = this.#homes.get(root)!;
    const rowless = leaves.filter(({ hasRows }) => !hasRows).map(labelOf);
    if (rowless.length > 0) {
      warn(`The backup was taken without the rows of ${nameList(rowless)}, in ${root.label}.`);
    }
    if (root.inExtension) {
      warn(`${root.label} is part of an extension, which may keep rows out of every backup.`);
    }
    if (reader.rowSecurity && leaves.some(({ rowSecurity }) => rowSecurity)) {
      warn(`The backup was taken under row security, and may lack rows that ${root.label} had.`);
    }
  }
}
