import {
  connect,
  type ConnectionParameters,
  type ConnectOptions,
  type Sql,
} from "../../postgres/mod.ts";
import { type GraphqlSettings, MB } from "../settings.ts";

/** A longer statement is not kept prepared: each connection keeps a thousand. */
export const MAX_PREPARED_LENGTH = 16_384;
/** How much text of longer statements the driver may hold on to. */
const MAX_REMEMBERED = 32 * MB;

/** The driver's options for any connection of the GraphQL feature. */
export function poolOptions(
  parameters: ConnectionParameters,
  settings: GraphqlSettings,
): ConnectOptions {
  return {
    fetch_types: false,
    // A request should hear soon that the database is away, not wait for it.
    ...parameters.connect_timeout === undefined && { connect_timeout: 3 },
    ...settings.DATABASE_POOLER && { prepare: false, max_pipeline: 1 },
  };
}

/**
 * The connections that run requests. Postgres.js remembers the text of its last 2000 statements
 * whatever their size, and only a new instance forgets, so one is made after many long statements.
 */
export class Pool {
  sql: Sql;
  #remembered = 0;

  constructor(
    private readonly parameters: ConnectionParameters,
    private readonly options: ConnectOptions,
  ) {
    this.sql = connect(parameters, options);
  }

  /** The instance on which to run these statements. */
  for(statements: readonly { text: string }[]): Sql {
    if (this.#remembered > MAX_REMEMBERED) {
      const retired = this.sql;
      // What has just been handed to it is sent on a later tick, and it lets that finish.
      setTimeout(() => retired.end().catch(() => {}), 0);
      this.sql = connect(this.parameters, this.options);
      this.#remembered = 0;
    }
    for (const { text } of statements) {
      if (text.length > MAX_PREPARED_LENGTH) this.#remembered += text.length;
    }
    return this.sql;
  }
}
