import type { FieldNode } from "graphql";
import type { Measure } from "../schema/aggregates.ts";
import type { Column, Entity, Relation, Routine } from "../schema/model.ts";
import type { Attribute, Comparison, Descent } from "../types/codec.ts";
import type { Input } from "../values/input.ts";

/** The members of a JSON object, in the order in which they were selected. */
export type Members<T> = readonly (readonly [key: string, value: T | Constant])[];

export interface Constant {
  readonly kind: "constant";
  readonly json: string;
}

export interface Introspection {
  readonly kind: "introspection";
  readonly nodes: readonly FieldNode[];
}

export type OperationPlan =
  & { readonly lists: number }
  & (
    | { readonly kind: "read"; readonly members: Members<Read | Introspection> }
    | { readonly kind: "write"; readonly members: Members<WritePlan | CallPlan> }
  );

/** What a field of a row, or of the root, reads. */
export type Read = ValuePlan | OnePlan | ListPlan | ConnectionPlan | AggregatePlan | CallPlan;

export interface ValuePlan {
  readonly kind: "value";
  readonly attribute: Attribute;
  /** The selection on a composite, or on an array of them. */
  readonly members: Members<ValuePlan>;
}

export interface OnePlan {
  readonly kind: "one";
  readonly relation: Relation;
  readonly members: Members<Read>;
}

/** The rows of an entity that match, or of a relation if it has one. */
export interface Rows {
  readonly entity: Entity;
  readonly relation?: Relation;
  readonly where: Condition | undefined;
  /** They are read in pages and are not sorted, so each scan must give them in the same order. */
  readonly repeatable?: boolean;
}

export interface OrderTerm {
  readonly column: Column;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export interface ListPlan {
  readonly kind: "list";
  readonly rows: Rows;
  readonly order: readonly OrderTerm[];
  readonly limit: number | undefined;
  readonly offset: Input | undefined;
  readonly members: Members<Read>;
}

export interface ConnectionPlan {
  readonly kind: "connection";
  readonly rows: Rows;
  readonly order: readonly OrderTerm[];
  /** The order ends in a key. Without one, a cursor is a position. */
  readonly keyed: boolean;
  readonly size: number;
  /** The page is counted from the end. */
  readonly backward: boolean;
  readonly after: Input | undefined;
  readonly before: Input | undefined;
  readonly offset: Input | undefined;
  readonly members: Members<ConnectionPart>;
}

export type ConnectionPart =
  | { readonly kind: "totalCount" }
  | { readonly kind: "nodes"; readonly members: Members<Read> }
  | { readonly kind: "edges"; readonly members: Members<EdgePart> }
  | { readonly kind: "pageInfo"; readonly members: Members<PageInfoPart> };

export type EdgePart =
  | { readonly kind: "cursor" }
  | { readonly kind: "node"; readonly members: Members<Read> };

export interface PageInfoPart {
  readonly kind: "hasNextPage" | "hasPreviousPage" | "startCursor" | "endCursor";
}

export interface AggregatePlan {
  readonly kind: "aggregate";
  readonly rows: Rows;
  readonly members: Members<AggregatePart>;
}

export type AggregatePart =
  | { readonly kind: "count" }
  | { readonly kind: "measures"; readonly members: Members<{ kind: "measure" } & Measure> };

export interface CallPlan {
  readonly kind: "call";
  readonly routine: Routine;
  /** By argument name. An argument that is absent takes its default. */
  readonly args: ReadonlyMap<string, Input>;
  readonly result:
    | { readonly kind: "nothing" }
    | { readonly kind: "value"; readonly members: Members<ValuePlan> }
    | { readonly kind: "row"; readonly entity: Entity; readonly members: Members<Read> }
    | ListPlan;
}

/** A test of a row or, below `column`, of a value. */
export type Condition =
  | { readonly kind: "and" | "or"; readonly conditions: readonly Condition[] }
  | { readonly kind: "not"; readonly condition: Condition }
  | { readonly kind: "column"; readonly column: Column; readonly condition: Condition }
  | { readonly kind: "compare"; readonly operator: Comparison; readonly operand: Input }
  | { readonly kind: "descend"; readonly operator: Descent; readonly condition: Condition }
  | {
    readonly kind: "some" | "every" | "none";
    readonly relation: Relation;
    readonly condition: Condition;
  };

/** One mutation field: statements that run in order, and what to show of one of them. */
export interface WritePlan {
  readonly kind: "write";
  readonly steps: readonly Step[];
  readonly shown: Step;
  readonly many: boolean;
  readonly members: Members<Read>;
}

/** A column's value in the row that an earlier step wrote or found. */
export class Link {
  constructor(readonly step: Step, readonly column: Column) {}
}

/** The values for each column. If it has several, they must agree. */
export type Assignments = Map<Column, (Input | Link)[]>;

export type Step =
  & { readonly entity: Entity }
  & (
    | {
      readonly kind: "insert";
      readonly rows: readonly Assignments[];
      readonly onConflict?: readonly Column[];
    }
    | Targeted & { readonly kind: "update"; readonly set: Assignments }
    | Targeted & { readonly kind: "delete" | "find" }
  );

interface Targeted {
  readonly where: Condition;
  /** Anything but exactly one row is an error. */
  readonly single: boolean;
}
