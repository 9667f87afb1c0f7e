import { PostgresError, type Row, type TransactionSql } from "postgres";
import { HowdahError } from "../foundation/error.ts";
import {
  connect,
  type ConnectionParameters,
  explainConnectionError,
  isUnavailable,
  type Sql,
} from "../postgres/mod.ts";

const POOL_SIZE = 4;
/** `pg`, for which graphile-worker is written, takes a string for JSON text. */
const JSON_AS_TEXT = {
  to: 114,
  from: [114],
  serialize: (value: unknown) => typeof value === "string" ? value : JSON.stringify(value),
  parse: JSON.parse,
};

/** The queue's connections to the served database. Everything runs at read committed. */
export class QueueDatabase {
  readonly sql: Sql;
  #isStrict: boolean | undefined;

  constructor(private readonly parameters: ConnectionParameters, readonly pooler: boolean) {
    this.sql = connect(parameters, {
      max: POOL_SIZE,
      idle_timeout: 30,
      prepare: !pooler,
      types: { json: JSON_AS_TEXT },
    });
  }

  /** One statement in a transaction of its own, which a replica that freezes cannot keep open. */
  async query<T extends Row = Row>(text: string, values: unknown[] = []): Promise<T[]> {
    const send = (sql: Sql | TransactionSql): Promise<T[]> =>
      sql.unsafe<T[]>(text, values as never[], { prepare: !this.pooler, simple: false });
    try {
      this.#isStrict ??= (await this.sql`
        select current_setting('default_transaction_isolation') as level`)[0]!.level !==
        "read committed";
      return this.#isStrict ? await this.begin(send) : await send(this.sql);
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** The only value of a statement's only row. */
  async value<T>(text: string, values: unknown[] = []): Promise<T> {
    return Object.values((await this.query(text, values))[0]!)[0];
  }

  async begin<T>(work: (sql: TransactionSql) => Promise<T>): Promise<T> {
    try {
      return await this.sql.begin("isolation level read committed", work) as T;
    } catch (error) {
      throw this.#explain(error);
    }
  }

  close(): Promise<void> {
    return this.sql.end({ timeout: 1 });
  }

  #explain(error: unknown): unknown {
    if (isUnavailable(error)) return explainConnectionError(error, this.parameters);
    if (!(error instanceof PostgresError)) return error;
    const refusal = (cause: string): HowdahError =>
      new HowdahError("QUEUE_UNAVAILABLE", `Row events and jobs need ${cause}.`, { status: 409 });
    if (error.code === "25006") return refusal("a database that is not read-only or a standby");
    if (error.code !== "42501") return error;
    return refusal(`a role that owns the schema "howdah" or may create it: ${error.message}`);
  }
}
