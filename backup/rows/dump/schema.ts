import { labelOf, type TableName, unquote } from "../names.ts";
import { leadingList, leadingName, tokensOf } from "./tokens.ts";

export interface DumpedColumn {
  readonly name: string;
  /** As `format_type` gives it. Empty where the dump does not say. */
  readonly type: string;
  readonly collation?: string;
  /** The bracketed expression of a generated column, whose values are not in the dump. */
  readonly generated?: string;
}

export interface DumpedTable extends TableName {
  /** Absent where the dump has rows without a definition, until those have been looked at. */
  columns?: readonly DumpedColumn[];
  key?: readonly string[];
  partitioned?: boolean;
  partitionOf?: DumpedTable;
  rowSecurity?: boolean;
  /** Its rows were dumped, though there may be none. */
  hasRows?: boolean;
  /** Only an archive records it. */
  oid?: number;
}

/** A statement that makes something which a column, or a condition on one, may need. */
export interface Prerequisite extends TableName {
  readonly statement: string;
  /** The names by which others refer to what it makes. */
  readonly names: readonly string[];
}

const CREATE_TABLE = /^CREATE (?:UNLOGGED |FOREIGN )?TABLE /;
const ALTER_TABLE = /^ALTER TABLE (?:ONLY )?/;
const PREREQUISITE =
  /^(?:CREATE (?:OR REPLACE )?(?:TYPE|DOMAIN|COLLATION|FUNCTION)|(?:CREATE|ALTER) TEXT SEARCH \w+) (?!.* OWNER TO \S+;$)/;
/** pg_dump quotes any name that has a capital. */
const KEYWORD = /^[A-Z]+$/;

/** What a dump says about its tables, gathered from its statements. */
export class DumpSchema {
  /** By label. */
  readonly tables = new Map<string, DumpedTable>();
  /** In the dump's order. */
  readonly prerequisites: Prerequisite[] = [];
  readonly #composites = new Map<string, readonly DumpedColumn[]>();

  /** `schema` is that of the statement's heading, which old versions leave out of its names. */
  read(statement: string, schema?: string): void {
    const after = (start: RegExp): ReturnType<typeof leadingName> =>
      leadingName(statement.replace(start, ""), schema);
    if (CREATE_TABLE.test(statement)) this.#create(after(CREATE_TABLE));
    else if (ALTER_TABLE.test(statement)) this.#alter(after(ALTER_TABLE));
    else if (PREREQUISITE.test(statement)) {
      const { rest, ...made } = after(PREREQUISITE);
      const [, multirange] = /^AS RANGE .*multirange_type_name = (.*)/s.exec(rest) ?? [];
      const names = [made.name, ...multirange ? [leadingName(multirange).name] : []];
      this.prerequisites.push({ ...made, statement, names });
      if (!rest.startsWith("AS (")) return;
      this.#composites.set(labelOf(made), columnsOf(leadingList(rest.slice(3)).items));
    }
  }

  /** The table of this name, which is added if the dump has not defined it. */
  table({ schema, name }: TableName): DumpedTable {
    const label = labelOf({ schema, name });
    if (!this.tables.has(label)) this.tables.set(label, { schema, name });
    return this.tables.get(label)!;
  }

  #create({ rest: definition, ...name }: ReturnType<typeof leadingName>): void {
    const table = this.table(name);
    const inherited: DumpedColumn[] = [];
    const [origin] = /^(PARTITION )?OF /.exec(definition) ?? [];
    if (origin !== undefined) {
      const model = leadingName(definition.slice(origin.length), name.schema);
      if (origin !== "OF ") table.partitionOf = this.table(model);
      inherited.push(...table.partitionOf?.columns ?? this.#composites.get(labelOf(model)) ?? []);
      definition = model.rest;
    }
    const { items, rest } = leadingList(definition);
    const parents = rest.startsWith("INHERITS ") ? leadingList(rest.slice(9)).items : undefined;
    for (const parent of parents ?? []) {
      inherited.push(...this.tables.get(labelOf(leadingName(parent, name.schema)))?.columns ?? []);
    }
    const columns = new Map(inherited.map((column) => [column.name, column]));
    for (const own of columnsOf(items)) {
      const other = columns.get(own.name);
      columns.set(own.name, { ...other, ...own, type: own.type || (other?.type ?? "") });
    }
    table.columns = [...columns.values()];
    table.partitioned = [...tokensOf(rest)].some(({ text }) => text === "PARTITION");
    const key = items?.find((item) => /^(CONSTRAINT .* )?PRIMARY KEY \(/.test(item));
    if (key) table.key = keyOf(key);
  }

  #alter({ rest, ...name }: ReturnType<typeof leadingName>): void {
    const table = this.tables.get(labelOf(name));
    if (table === undefined) return;
    if (rest.startsWith("ATTACH PARTITION ")) {
      this.table(leadingName(rest.slice(17), name.schema)).partitionOf = table;
    } else if (rest.startsWith("ENABLE ROW LEVEL SECURITY")) table.rowSecurity = true;
    else if (rest.startsWith("ADD CONSTRAINT ")) {
      const constraint = leadingName(rest.slice(15)).rest;
      if (constraint.startsWith("PRIMARY KEY (")) table.key = keyOf(constraint);
    }
  }
}

/** The table, and then those of which it is a partition. */
export function lineageOf(table: DumpedTable): DumpedTable[] {
  return [table, ...table.partitionOf ? lineageOf(table.partitionOf) : []];
}

function keyOf(constraint: string): string[] {
  const { items = [] } = leadingList(constraint.slice(constraint.indexOf("PRIMARY KEY (") + 12));
  return items.map((item) => leadingName(item).name);
}

function columnsOf(items: readonly string[] = []): DumpedColumn[] {
  return items.flatMap((item) => {
    const [name, ...tokens] = tokensOf(item);
    if (KEYWORD.test(name!.text)) return [];
    const words = tokens.map(({ text }) => text);
    const typeEnd = tokens.find(({ text }) => KEYWORD.test(text))?.start;
    const collate = tokens.findLast(({ text }) => text === "COLLATE");
    const collation = collate && item.slice(collate.end);
    const generated = words.indexOf("GENERATED");
    const expression = generated < 0 ? undefined : words[generated + 3];
    return {
      name: unquote(name!.text),
      type: item.slice(name!.end, typeEnd).trim(),
      ...collation &&
        { collation: collation.slice(0, collation.length - leadingName(collation).rest.length) },
      ...expression?.startsWith("(") && { generated: expression },
    };
  });
}
