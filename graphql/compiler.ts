import { hash } from "node:crypto";
import type { GraphQLSchema } from "graphql";
import { LRUCache } from "lru-cache";
import type { Caller } from "../callers/mod.ts";
import type { Catalog, RowCounts } from "./catalog/model.ts";
import { type Operation, prepareOperation } from "./document/prepare.ts";
import { RecentTexts } from "./document/recent_texts.ts";
import { readVariables, type Variables } from "./document/variables.ts";
import { tooComplex, tooManyValues } from "./errors.ts";
import { type Introspect, Introspector, PLACEHOLDER } from "./introspection/introspector.ts";
import { repeatedRows } from "./plan/estimate.ts";
import { planOperation } from "./plan/operation.ts";
import type { Introspection, OperationPlan } from "./plan/plan.ts";
import { PlanSpeed } from "./plan_speed.ts";
import { type GraphqlSettings, MB } from "./settings.ts";
import { type Statement, type Statements, writeStatements } from "./sql/statements.ts";
import type { RawObject } from "./values/raw.ts";

export interface GraphqlRequest {
  readonly query: string;
  readonly operationName: string | undefined;
  readonly variables: RawObject;
}

/** A request that is ready to run: nothing in it can be wrong but what only the database knows. */
export interface Job {
  readonly request: GraphqlRequest;
  readonly operation: Operation;
  readonly catalog: Catalog;
  readonly statements: readonly Statement[];
  /** The parameters of each statement. */
  readonly values: readonly (readonly (string | null)[])[];
  /** Shared by all runs of one plan. A write has none: it may have to wait for a lock or a disk. */
  readonly speed: PlanSpeed | undefined;
  /** Makes the JSON text of `data` from the columns of the result statements. */
  assemble(columns: readonly string[]): string;
  /** Completes that text, if the operation selects `__schema` or `__type`. */
  readonly introspect: Introspect | undefined;
  /** Takes the place of `statements` in an operation that selects a function's field. */
  readonly callFunctions?: CallFunctions;
}

/** Runs the whole operation, and gives the JSON text of `data`. */
export type CallFunctions = (
  job: Job,
  caller: Caller,
  abandoned: (() => boolean) | undefined,
  requestId: string | undefined,
) => Promise<string>;

/** One request, for what compiles it in several parts. */
export interface Compilation {
  readonly operation: Operation;
  readonly schema: GraphQLSchema;
  readonly variables: Variables;
  readonly role: string;
  /** A job for a part of the operation. */
  jobOf(plan: OperationPlan, statements: Statements): Job;
}

/** Compiles the operations that select the fields of functions. */
export interface FunctionCompiler {
  /** Whether the operation names such a field, whatever its variables are. */
  concerns(operation: Operation, schema: GraphQLSchema): boolean;
  /** `undefined` if directives skip all such fields. */
  compile(compilation: Compilation): CallFunctions | undefined;
}

/** A longer document is compiled for each request. */
const MAX_CACHED_LENGTH = 50_000;

const NO_PLAN: OperationPlan = { kind: "read", members: [], lists: 0 };
const NO_STATEMENTS: Statements = { statements: [], template: [] };

interface Prepared {
  /** `undefined` if it is not cached. */
  readonly id: number | undefined;
  readonly operation: Operation;
  readonly namesFunctions: boolean;
}

interface Program extends Statements {
  readonly plan: OperationPlan;
  readonly speed: PlanSpeed | undefined;
  /** Those of the template, if it has any. */
  readonly introspections: readonly Introspection[] | undefined;
  /** The statistics with which it last passed the estimate. */
  passed?: RowCounts;
}

/** Turns requests into jobs, for one version of the schema. A cache of plans, never of results. */
export class Compiler {
  // Sizes are in characters. A parsed document takes about a hundred bytes for each.
  readonly #documents = new LRUCache<string, Prepared>({
    max: 1000,
    maxSize: 500_000,
    sizeCalculation: (_, key) => key.length,
  });
  readonly #programs = new LRUCache<string, Program>({
    max: 1000,
    maxSize: 2_000_000,
    maxEntrySize: 200_000,
  });
  readonly #recent = new RecentTexts();
  readonly #introspector: Introspector;
  #prepared = 0;

  constructor(
    readonly schema: GraphQLSchema,
    readonly catalog: Catalog,
    /** Tells this version of the catalog from every other. */
    private readonly version: string,
    private readonly settings: GraphqlSettings,
    private readonly functions?: FunctionCompiler,
  ) {
    this.#introspector = new Introspector(schema, catalog);
  }

  /** The whole way from a request to SQL. Throws `ApiError` or `InvalidDocument`. */
  compile(request: GraphqlRequest, role: string | undefined, counts: RowCounts): Job {
    const prepared = this.#prepare(request);
    const variables = readVariables(prepared.operation.variables, request.variables);
    const { operation } = prepared;
    role ??= this.catalog.role;
    if (prepared.namesFunctions) {
      const jobOf: Compilation["jobOf"] = (plan, statements) =>
        this.#job(this.#tagged(plan, statements, role), request, operation, variables, counts);
      const callFunctions = this.functions!
        .compile({ operation, schema: this.schema, variables, role, jobOf });
      if (callFunctions) return { ...jobOf(NO_PLAN, NO_STATEMENTS), callFunctions };
    }
    const program = this.#program(prepared, request, variables, role);
    return this.#job(program, request, operation, variables, counts);
  }

  #job(
    program: Program,
    request: GraphqlRequest,
    operation: Operation,
    variables: Variables,
    counts: RowCounts,
  ): Job {
    if (program.passed !== counts) this.#checkEstimate(program, counts);
    return {
      request,
      operation,
      catalog: this.catalog,
      statements: program.statements,
      speed: program.speed,
      values: this.#bind(program.statements, variables),
      assemble: (columns) => {
        let text = "";
        for (const piece of program.template) {
          if (typeof piece !== "object") text += typeof piece === "number" ? columns[piece] : piece;
          else text += PLACEHOLDER;
        }
        return text;
      },
      introspect: program.introspections &&
        this.#introspector.forRequest(program.introspections, operation, variables),
    };
  }

  #prepare({ query, operationName }: GraphqlRequest): Prepared {
    const key = `${JSON.stringify(operationName ?? 0)} ${query}`;
    const cached = this.#documents.get(key);
    if (cached) return cached;
    const operation = prepareOperation(query, operationName, this.schema, this.settings);
    const keep = key.length <= MAX_CACHED_LENGTH && this.#recent.hasSeen(key);
    const namesFunctions = this.functions?.concerns(operation, this.schema) ?? false;
    const prepared = { id: keep ? this.#prepared++ : undefined, operation, namesFunctions };
    if (keep) this.#documents.set(key, prepared);
    return prepared;
  }

  #program(
    prepared: Prepared,
    request: GraphqlRequest,
    variables: Variables,
    role: string,
  ): Program {
    const key = `${prepared.id} ${variables.shape} ${role}`;
    const cached = this.#programs.get(key);
    if (cached) return cached;
    const { schema, settings } = this;
    const plan = planOperation(prepared.operation, schema, {
      settings,
      variables: variables.inputs,
      role,
    });
    const program = this.#tagged(plan, writeStatements(plan, settings, role), role);
    if (prepared.id === undefined) return program;
    const size = program.statements.reduce((sum, { text }) => sum + text.length, key.length);
    this.#programs.set(key, program, { size: size + 4 * request.query.length });
    return program;
  }

  #tagged(plan: OperationPlan, { statements, template }: Statements, role: string): Program {
    // PostgreSQL resolves names and checks schema privileges only when it prepares a statement, so
    // neither two roles nor two versions of the catalog may share one.
    const tag = `/* ${hash("sha256", this.version + role).slice(0, 16)} */ `;
    const tagged = statements.map((statement) => ({ ...statement, text: tag + statement.text }));
    const speed = plan.kind === "read" ? new PlanSpeed() : undefined;
    const found = template.filter((piece) => typeof piece === "object");
    const introspections = found.length > 0 ? found : undefined;
    return { plan, template, statements: tagged, speed, introspections };
  }

  #checkEstimate(program: Program, counts: RowCounts): void {
    const { GRAPHQL_MAX_ROWS: maxRows, GRAPHQL_MAX_TOTAL_ROWS: maxTotal } = this.settings;
    const rows = repeatedRows(program.plan, counts, maxRows);
    if (rows > maxTotal) {
      throw tooComplex(
        `The relations in this operation would repeat more than ${maxTotal} rows ` +
          "(GRAPHQL_MAX_TOTAL_ROWS). Add a limit or a filter.",
      );
    }
    program.passed = counts;
  }

  #bind(statements: readonly Statement[], variables: Variables): (string | null)[][] {
    // One large variable that is used in many places is sent once for each.
    let room = 2 * this.settings.GRAPHQL_MAX_BODY_MB * MB;
    return statements.map(({ parameters }) =>
      parameters.map((parameter) => {
        const value = parameter.read(variables);
        if ((room -= value?.length ?? 0) >= 0) return value;
        throw tooManyValues();
      })
    );
  }
}
