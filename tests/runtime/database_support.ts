import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { SignJWT } from "jose";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { createDatabase, slowTest, startPgBouncer, waitFor } from "../support/mod.ts";
import { startFunctions } from "./support.ts";

export const RUNTIME_SECRET = "the secret of these tests";
const JWT_SECRET = "a signing key of at least thirty-two characters";

/**
 * A service whose role is no superuser, with callers whose notes row security keeps apart. Roles
 * belong to the cluster, so each name has a suffix: `roles.member` is the real one.
 */
export async function startBackend({ pooler = false, env = () => ({}), setup = () => "" } = {}) {
  await using stack = new AsyncDisposableStack();
  const suffix = randomBytes(4).toString("hex");
  const roles = Object.fromEntries(
    ["owner", "member", "guest", "clerk", "outsider"].map((name) => [name, `${name}_${suffix}`]),
  );
  const { owner, member, guest, clerk, outsider } = roles;
  const database = stack.use(
    await createDatabase(`
      create role ${owner} login password 'password';
      create role ${member}; create role ${guest}; create role ${clerk}; create role ${outsider};
      grant ${member}, ${guest}, ${clerk} to ${owner};
      do $$ begin execute format('alter database %I owner to ${owner}', current_database()); end $$;
      grant create on schema public to ${owner};
      set role ${owner};
      create function claim(name text) returns text stable language sql
        as $$ select nullif(current_setting('request.jwt.claims', true), '')::json ->> name $$;
      create table notes (id serial primary key, author text default claim('sub'), body text unique);
      alter table notes enable row level security;
      create policy own on notes to ${member} using (author = claim('sub'));
      create policy every on notes to ${clerk} using (true);
      grant all on notes, notes_id_seq to ${member}, ${clerk};
      ${setup(roles)}`),
  );
  const direct = { ...database.parameters, user: owner, password: "password" };
  const bouncer = pooler && stack.use(await startPgBouncer(direct, { poolSize: 8 }));
  const settings = {
    RUNTIME_SECRET,
    JWT_SECRET,
    DATABASE_URL: bouncer ? bouncer.url : formatConnectionUrl(direct),
    ...pooler && { DATABASE_POOLER: "true" },
    ...env(roles),
  };
  const service = stack.use(await startFunctions(settings));
  const { sql } = database;
  const running = stack.move();
  const backends = (condition) =>
    sql.unsafe(`select pid, state, query from pg_stat_activity
      where datname = current_database() and usename = '${owner}' and ${condition}`);
  return {
    ...service,
    roles,
    sql,
    backends,
    /** The headers of a caller with a token. */
    as: async (sub, role = member, claims = {}) => ({
      authorization: `Bearer ${await new SignJWT({ sub, role, ...claims })
        .setProtectedHeader({ alg: "HS256" }).sign(new TextEncoder().encode(JWT_SECRET))}`,
    }),
    /** A POST with these headers alone. */
    async post(path, headers, data = {}, signal) {
      const response = await fetch(service.url + path, {
        method: "POST",
        headers: { "content-type": "application/json", ...headers },
        body: JSON.stringify(data),
        signal,
      });
      return { status: response.status, body: await response.json(), headers: response.headers };
    },
    notes: async (prefix) =>
      (await sql`select body from notes where starts_with(body, ${prefix}) order by body`)
        .map(({ body }) => body),
    noneOpen: () =>
      waitFor(
        async () => (await backends("state <> 'idle'")).length === 0,
        "every transaction to end",
      ),
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}

/** Returns a `Deno.test` that runs its test on a direct connection, and behind PgBouncer. */
export function testOnBackends(options, before = () => {}) {
  const stack = new AsyncDisposableStack();
  const backends = {};
  const variants = { "directly": false, "behind PgBouncer": true };
  Deno.test.beforeAll(async () => {
    for (const [name, pooler] of Object.entries(variants)) {
      await before(backends[name] = stack.use(await startBackend({ ...options, pooler })));
    }
  });
  Deno.test.afterAll(() => stack.disposeAsync());
  const on = (names, define = Deno.test) => (sentence, test) => {
    for (const name of names) {
      define(names.length > 1 ? `${sentence} (${name})` : sentence, () => test(backends[name]));
    }
  };
  return Object.assign(on(Object.keys(variants)), {
    once: on(["directly"]),
    /** For a long matrix, whose run behind PgBouncer is a slow test. */
    matrix(sentence, test) {
      on(["directly"])(sentence, test);
      on(["behind PgBouncer"], slowTest)(`${sentence}, behind PgBouncer`, test);
    },
    using: (define) => on(Object.keys(variants), define),
  });
}

/** A function that runs the body which it is sent, so that one deploy serves many tests. */
export const RUNNER = `
  const AsyncFunction = (async () => {}).constructor;
  export const handler = ({ source }, ctx) =>
    new AsyncFunction("ctx", "sql", "EdgeRuntime", "return await (" + source + ")(ctx)")(
      ctx, ctx.sql, globalThis.EdgeRuntime);`;

export function bodyOf({ status, body }) {
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}
