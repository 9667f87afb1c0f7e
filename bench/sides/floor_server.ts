// The least that a server on Deno and Postgres.js can do to run Howdah's SQL. A request's body is
// the parameters of each statement: there is no routing, access check or GraphQL.
import postgres from "postgres";

export interface Floor {
  readonly url: string;
  readonly poolSize: number;
  /** They run in one transaction, and the last returns the result. */
  readonly statements: readonly string[];
  /** The text of a response on either side of the result. */
  readonly around: readonly string[];
}

/** The oid that leaves a parameter's type to the server. */
const UNKNOWN = 705;
const { url, poolSize, statements, around }: Floor = JSON.parse(Deno.env.get("FLOOR")!);
const sql = postgres(url, { max: poolSize, fetch_types: false });
const options = { prepare: true, simple: false };
const headers = { "content-type": "application/json" };

Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.env.get("PORT")) }, async (request) => {
  const values: string[][] = await request.json();
  const queries = statements.map((text, index) =>
    sql.unsafe(text, values[index]!.map((value) => sql.typed(value, UNKNOWN)), options)
  );
  for (const query of queries) query.values();
  const rows = queries.length === 1 ? await queries[0]! : (await sql.batch(queries)).at(-1)!;
  return new Response(around[0] + rows[0]![0] + around[1], { headers });
});
