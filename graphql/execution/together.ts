import type { Sql } from "../../postgres/mod.ts";
import { type Query, query } from "./attempt.ts";
import type { Watched } from "./canceller.ts";

export interface Sent {
  readonly text: string;
  readonly values: readonly (string | null)[];
  /** It is not kept prepared. */
  readonly unplanned?: boolean;
}

/**
 * Runs statements in one round trip, and in one transaction unless they say otherwise. Gives the
 * first row of each, as text.
 */
export type Send = (statements: readonly Sent[], timeoutMs?: number) => Promise<string[][]>;

/** On a connection that they share with nothing else. */
export async function sendTogether(
  pool: Sql,
  watched: Watched,
  statements: readonly Sent[],
): ReturnType<Send> {
  using sql = await (watched.current = pool.reserve());
  if (watched.cancelled) throw new Error("The statements were cancelled.");
  const queries = statements
    .map(({ text, values, unplanned }) => query(sql, text, values, !unplanned));
  try {
    // A batch can be cancelled like a query, though its declared type does not say so.
    const results = await (watched.current = (sql.batch(queries) as unknown as Query).execute());
    return results.map((rows) => rows[0]?.map(String) ?? []);
  } catch (error) {
    if (statements[0]!.text.startsWith("begin")) await sql.unsafe("rollback").catch(() => {});
    throw error;
  }
}
