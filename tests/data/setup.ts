import assert from "node:assert/strict";
import { createDatabase, startService } from "../support/mod.ts";

export const SECRET = "a secret for the data routes";

/** A service with short ways to call the routes of the Data and SQL pages. */
export async function startDataService(url, env = {}) {
  const service = await startService({ DATABASE_URL: url, RUNTIME_SECRET: SECRET, ...env });
  const send = (path, body, { as, claims, signal } = {}) =>
    service.fetch(path, {
      method: body === undefined ? "GET" : "POST",
      body: JSON.stringify(body),
      headers: {
        "content-type": "application/json",
        ...as && { "x-database-role": as },
        ...claims && { "x-database-claims": JSON.stringify(claims) },
      },
      signal,
    });
  const call = async (...args) => {
    const response = await send(...args);
    return { status: response.status, body: await response.json() };
  };
  const ok = async (...args) => {
    const { status, body } = await call(...args);
    assert.ok(status < 300, JSON.stringify(body));
    return body;
  };
  return {
    ...service,
    send,
    call,
    ok,
    rows: (table, more, options) => ok("/data/rows", { schema: "public", table, ...more }, options),
    on: (table, route, more, options) =>
      call(`/data/${route}`, { schema: "public", table, ...more }, options),
    run: (sql, more, options) => ok("/sql", { sql, ...more }, options),
  };
}

/** One database and service for all the tests of a file. */
export function shareService(setupSql, env) {
  const shared = {};
  Deno.test.beforeAll(async () => {
    shared.database = await createDatabase(setupSql);
    shared.sql = shared.database.sql;
    shared.service = await startDataService(shared.database.url, env);
  });
  Deno.test.afterAll(async () => {
    await shared.service?.[Symbol.asyncDispose]();
    await shared.database?.[Symbol.asyncDispose]();
  });
  return shared;
}

export const values = (record) =>
  Object.entries(record).map(([column, value]) => ({ column, value }));
export const cellsOf = ({ rows }) => rows.map(({ cells }) => cells);

/** Roles belong to the cluster, which the test files share. */
export const roleNamed = (name) => `${name}_${crypto.randomUUID().slice(0, 8)}`;

/** The sessions of this database that are running a statement with `mark` in it. */
export function running(sql, mark) {
  return sql`select pid from pg_stat_activity where datname = current_database()
    and state = 'active' and pid <> pg_backend_pid() and strpos(query, ${mark}) > 0`;
}
