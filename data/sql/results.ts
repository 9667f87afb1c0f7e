import type { Buffer } from "node:buffer";
import type { Cell, Plan, StatementResult } from "../wire/mod.ts";
import type { RunRequest } from "../requests.ts";
import type { Session } from "../session.ts";
import { cellOf } from "../tables/row.ts";
import type { Statement } from "./script.ts";

const VALUE_LENGTH = 100_000;
/** What the rows of one run may take together, in characters. Each value counts for a few more. */
const RUN_LENGTH = 16_000_000;
const VALUE_OVERHEAD = 8;
const NUMERIC_TYPES = new Set([20, 21, 23, 26, 700, 701, 1700]);

interface Outcome {
  readonly command: string | null;
  readonly count: number | null;
  readonly columns: readonly { name: string; type: number }[] | null;
}

/** Runs a script's statements, and keeps a bounded part of what they return. */
export class Results {
  readonly list: StatementResult[] = [];
  readonly #typeNames = new Map<number, string>();
  #room = RUN_LENGTH;

  constructor(private readonly session: Session, private readonly request: RunRequest) {}

  async run(statement: Statement): Promise<void> {
    const { limit, write } = this.request;
    const started = performance.now();
    const rows: Cell[][] = [];
    let seen = 0;
    const query = this.session.statement(statement.text);
    query.raw();
    // A read stops at the limit. With writes on, a query may have work to do for every row.
    if (!write) query.cursor(limit + 1, () => this.session.stop);
    const outcome: Outcome = await this.session.watch({
      cancel: () => query.cancel(),
      then: (resolve, reject) =>
        query.forEach((row) => {
          if (seen++ < limit && this.#room > 0) rows.push(this.#cells(row as (Buffer | null)[]));
        }).then(resolve, reject),
    });
    const durationMs = performance.now() - started;
    const columns = outcome.columns ?? [];
    await this.#nameTypes(columns.map(({ type }) => type));
    this.list.push({
      ...blank(statement, durationMs),
      ...outcome.command && { command: outcome.command },
      count: outcome.count ?? (outcome.command && columns.length > 0 ? seen : null),
      columns: columns.map(({ name, type }) => (
        { name, type: this.#typeNames.get(type)!, numeric: NUMERIC_TYPES.has(type) }
      )),
      rows,
      truncated: seen > rows.length,
    });
  }

  /** `prefix` is the EXPLAIN to put before it. */
  async explain(statement: Statement, prefix: string): Promise<void> {
    const started = performance.now();
    const plans = await this.session.json<Plan[]>(prefix + statement.text);
    // A rule can rewrite a statement to nothing, or to what has no plan.
    const plan = plans?.find((plan) => plan.Plan !== undefined);
    this.list.push({ ...blank(statement, performance.now() - started), plan });
  }

  /** For a statement that the run has carried out in its own way. */
  note(statement: Statement): void {
    this.list.push(blank(statement, 0));
  }

  #cells(row: readonly (Buffer | null)[]): Cell[] {
    return row.map((bytes) => {
      // A character takes up to three bytes for each of its UTF-16 units.
      const length = this.#room > 0 ? VALUE_LENGTH : 100;
      const text = bytes?.toString("utf8", 0, 3 * length + 4) ?? null;
      this.#room -= (text?.length ?? 0) + VALUE_OVERHEAD;
      return cellOf(text, length);
    });
  }

  async #nameTypes(types: readonly number[]): Promise<void> {
    const unnamed = types.filter((type) => !this.#typeNames.has(type));
    if (unnamed.length === 0) return;
    const names = await this.session.query(
      "select type, pg_catalog.format_type(type, null) from pg_catalog.unnest($1::oid[]) type",
      [`{${unnamed.join()}}`],
    );
    for (const [type, name] of names) this.#typeNames.set(Number(type), name!);
  }
}

function blank({ text, start, words }: Statement, durationMs: number): StatementResult {
  const [first = ""] = words;
  return {
    start,
    end: start + text.length,
    command: /^(with|values|table|\()$/.test(first) ? "SELECT" : first.toUpperCase(),
    count: null,
    columns: [],
    rows: [],
    truncated: false,
    durationMs: Math.round(durationMs * 10) / 10,
  };
}
