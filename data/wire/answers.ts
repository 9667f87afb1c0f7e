export interface TableName {
  readonly schema: string;
  readonly table: string;
}

export type TableKind = "table" | "partitioned" | "view" | "materialized view" | "foreign";

export interface TableSummary extends TableName {
  readonly kind: TableKind;
  /** PostgreSQL's estimate, if it has one. */
  readonly rows: number | null;
  readonly partitionOf: TableName | null;
  readonly rowSecurity: boolean;
  /** Whether the caller may read any of its columns. */
  readonly readable: boolean;
}

export interface Column {
  readonly name: string;
  readonly type: string;
  readonly family: "number" | "boolean" | "text" | "json" | "binary" | "other";
  readonly nullable: boolean;
  /** The expression, or words for an identity. */
  readonly default: string | null;
  /** PostgreSQL alone gives it its value. */
  readonly generated: boolean;
  /** The labels of an enum. */
  readonly choices: readonly string[] | null;
  /** Whether its type has an order. Other columns are sorted and compared as text. */
  readonly ordered: boolean;
  /** For a domain over an enum, that enum as SQL. The domain itself has no operators. */
  readonly baseEnum: string | null;
  /** False if its collation can take different texts for equal, which ILIKE refuses. */
  readonly deterministic: boolean;
  readonly comment: string | null;
  readonly readable: boolean;
  readonly insertable: boolean;
  readonly updatable: boolean;
}

/** A foreign key, seen from one of its two tables. */
export interface Relation extends TableName {
  readonly name: string;
  /** In this table. */
  readonly columns: readonly string[];
  /** In the table that `schema` and `table` name. */
  readonly otherColumns: readonly string[];
  readonly onDelete: "no action" | "restrict" | "cascade" | "set null" | "set default";
}

export interface Policy {
  readonly name: string;
  readonly command: string;
  readonly permissive: boolean;
  readonly roles: readonly string[];
  readonly using: string | null;
  readonly check: string | null;
}

export interface Table extends TableName {
  readonly kind: TableKind;
  readonly comment: string | null;
  readonly columns: readonly Column[];
  /** The primary key, or else a unique index on columns that cannot be NULL. Empty without one. */
  readonly key: readonly string[];
  /** Whether rows are found by `key`. Otherwise a row's id is where it is stored, if it has one. */
  readonly keyed: boolean;
  readonly indexes: readonly { readonly name: string; readonly definition: string }[];
  readonly constraints: readonly { readonly name: string; readonly definition: string }[];
  readonly references: readonly Relation[];
  readonly referencedBy: readonly Relation[];
  readonly rowSecurity: boolean;
  readonly policies: readonly Policy[];
  /** Why the caller can change none of its rows here, if so. */
  readonly readOnly: string | null;
  readonly deletable: boolean;
}

/** PostgreSQL's text for a value, NULL, or the start of a long one. */
export type Cell = string | null | { readonly start: string };

/** Names a row as it was when it was read. */
export interface RowId {
  readonly key: readonly string[];
  readonly version: string;
}

export interface Row {
  /** `null` where nothing tells one row from another, as in a view. */
  readonly id: RowId | null;
  /** One for each readable column. */
  readonly cells: readonly Cell[];
}

export const OPERATORS = [
  "eq",
  "neq",
  "lt",
  "lte",
  "gt",
  "gte",
  "contains",
  "starts",
  "null",
  "notnull",
] as const;

export interface Filter {
  readonly column: string;
  readonly operator: typeof OPERATORS[number];
  readonly value?: string;
}

export interface Sort {
  readonly column: string;
  readonly descending?: boolean;
}

export interface RowsPage {
  readonly table: Table;
  readonly rows: readonly Row[];
  /** How many rows came before this page when it was reached. */
  readonly offset: number;
  readonly count: { readonly rows: number; readonly exact: boolean };
  /** Cursors. */
  readonly next: string | null;
  readonly previous: string | null;
}

/** A node of `EXPLAIN (FORMAT JSON)`. */
export interface PlanNode {
  readonly "Node Type": string;
  readonly Plans?: readonly PlanNode[];
  readonly [property: string]: unknown;
}

export interface Plan {
  readonly Plan: PlanNode;
  readonly "Planning Time"?: number;
  readonly "Execution Time"?: number;
}

export interface ResultColumn {
  readonly name: string;
  readonly type: string;
  readonly numeric: boolean;
}

export interface StatementResult {
  /** Where the statement stands in the text, in UTF-16 units. */
  readonly start: number;
  readonly end: number;
  readonly command: string;
  /** The rows that it returned or changed, if that is known. */
  readonly count: number | null;
  readonly columns: readonly ResultColumn[];
  readonly rows: readonly (readonly Cell[])[];
  /** Whether there were more rows than `rows` has. */
  readonly truncated: boolean;
  readonly plan?: Plan;
  readonly durationMs: number;
}

export interface SqlFailure {
  readonly message: string;
  /** A SQLSTATE, or a code of Howdah's such as `READ_ONLY` or `CANCELLED`. */
  readonly code: string;
  readonly detail?: string;
  readonly hint?: string;
  readonly where?: string;
  /** Where in the text, in UTF-16 units. */
  readonly position?: number;
}

export interface SqlRun {
  readonly results: readonly StatementResult[];
  readonly notices: readonly string[];
  readonly error?: SqlFailure;
  /** How many of `results`, from the first, lie before the last commit. */
  readonly committed: number;
  /** The run failed in a way that leaves open whether more than that was kept. */
  readonly uncertain?: boolean;
}

/** The names that completion offers. */
export interface SqlNames {
  readonly searchPath: readonly string[];
  /** Each column is its name and its type. */
  readonly tables: readonly (TableName & { readonly columns: readonly [string, string][] })[];
  readonly functions: readonly { readonly schema: string; readonly name: string }[];
}
