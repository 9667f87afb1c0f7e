// The least that a server on Deno and Postgres.js can do to read as a token's caller: verify the
// token once, and send the whole transaction in one round trip. With HOLD_OPEN it commits only
// once it has the rows, as a server must whose code may go on to another statement.
import { jwtVerify } from "jose";
import postgres, { type PendingQuery, type ReservedSql, type Row, type Sql } from "postgres";

const { DATABASE_URL, HOLD_OPEN, JWT_SECRET, POOL_SIZE, PORT } = Deno.env.toObject();
const sql = postgres(DATABASE_URL!, { max: Number(POOL_SIZE), fetch_types: false });
const key = new TextEncoder().encode(JWT_SECRET);
const callers = new Map<string, { role: string; claims: string }>();

Deno.serve({ hostname: "127.0.0.1", port: Number(PORT) }, async (request) => {
  const token = request.headers.get("authorization")!.slice("Bearer ".length);
  if (!callers.has(token)) {
    const { payload } = await jwtVerify<{ role: string }>(token, key);
    callers.set(token, { role: payload.role, claims: JSON.stringify(payload) });
  }
  const { role, claims } = callers.get(token)!;
  const { least } = await request.json();
  const read = (sql: Sql | ReservedSql): PendingQuery<Row[]>[] => [
    sql`select set_config('role', ${role}, true), set_config('request.jwt.claims', ${claims}, true)`,
    sql`select invoice_id, city, total from invoice where total >= ${least} order by invoice_id`,
  ];
  if (!HOLD_OPEN) return Response.json((await sql.batch(read(sql)))[1]);
  using held = await sql.reserve();
  const [, , rows] = await held.batch([held`begin`, ...read(held)]);
  await held`commit`;
  return Response.json(rows);
});
