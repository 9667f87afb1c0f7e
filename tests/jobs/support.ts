import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { connect, formatConnectionUrl } from "../../postgres/mod.ts";
import { startFunctions, startServer } from "../runtime/support.ts";
import { createDatabase, startPgBouncer, waitFor } from "../support/mod.ts";

/** A database whose owner is no superuser. `sql` is the owner's, and `admin` a superuser's. */
export async function createOwnedDatabase(setupSql = "", { cluster, pooler = false } = {}) {
  await using held = new AsyncDisposableStack();
  const database = held.use(await createDatabase("", { cluster }));
  const addRole = async (attributes = "") => {
    const user = `role_${randomBytes(5).toString("hex")}`;
    await database.sql.unsafe(`create role ${user} login password 'pw' ${attributes}`);
    const parameters = { ...database.parameters, user, password: "pw" };
    const sql = connect(parameters, { max: 4, idle_timeout: 5 });
    running.defer(() => sql.end({ timeout: 0 }));
    return { name: user, parameters, sql };
  };
  let running = held;
  const owner = await addRole();
  await database.sql.unsafe(`alter database ${database.name} owner to ${owner.name}`);
  if (setupSql) await owner.sql.unsafe(setupSql);
  const bouncer = pooler && held.use(await startPgBouncer(owner.parameters, { poolSize: 6 }));
  const url = formatConnectionUrl(owner.parameters);
  running = held.move();
  return {
    name: database.name,
    owner: owner.name,
    parameters: owner.parameters,
    superuser: database.parameters,
    url,
    env: bouncer ? { DATABASE_URL: bouncer.url, DATABASE_POOLER: "true" } : { DATABASE_URL: url },
    sql: owner.sql,
    admin: database.sql,
    addRole,
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}

/** A service with the means to look at its jobs. */
export async function startJobs(env) {
  const service = await startFunctions({ FUNCTION_SPARE_HOSTS: "1", ...env });
  const jobs = async (id, status = "") =>
    (await service.get(`/jobs?function=${id}&status=${status}&limit=1000`)).jobs.reverse();
  return {
    ...service,
    jobs,
    /** This function's jobs with that status, oldest first, once there are `count` of them. */
    until: (id, status, count = 1) =>
      waitFor(async () => {
        const found = await jobs(id, status);
        return found.length >= count && found;
      }, `${count} ${status} jobs of ${id}`),
    async enqueue(id, data, options) {
      const { status, body } = await service.json("POST", "/jobs", {
        function: id,
        data,
        ...options,
      });
      assert.equal(status, 202, JSON.stringify(body));
      return body;
    },
  };
}

/** A server to which handlers report their calls. `answer` may hold one up, or fail it by throwing. */
export function startInbox(answer = () => {}) {
  const calls = [];
  const server = startServer(async ({ body }) => {
    const call = { ...JSON.parse(body), time: Date.now() };
    calls.push(call);
    try {
      await answer(call);
      return new Response();
    } catch (error) {
      return new Response(error.message, { status: 500 });
    }
  });
  const report = `{
    const { event, attempt } = ctx;
    const body = JSON.stringify({ data, event, attempt });
    const response = await fetch(${JSON.stringify(server.url)}, { method: "POST", body });
    const text = await response.text();
    if (!response.ok) throw new Error(text);
  }`;
  return {
    ...server,
    calls,
    /** A statement that reports `data`, and a handler that does only that. */
    report,
    code: `export async function handler(data, ctx) ${report}`,
    /** The data of the calls in the order of their ids, once there are `count` of them. */
    async events(count) {
      await waitFor(() => calls.length >= count, `${count} calls`);
      return calls.map(({ data }) => data).sort((a, b) => a.id - b.id);
    },
  };
}

/** One database and one service for all of a file's tests, as fields of what it returns. */
export function shareService(setupSql, { pooler, env } = {}) {
  const stack = new AsyncDisposableStack();
  const shared = {};
  Deno.test.beforeAll(async () => {
    shared.db = stack.use(await createOwnedDatabase(setupSql, { pooler }));
    shared.s = stack.use(await startJobs({ ...shared.db.env, ...env }));
  });
  Deno.test.afterAll(() => stack.disposeAsync());
  return shared;
}

export async function triggersOn({ admin }, table) {
  const rows = await admin`
    select tgname from pg_trigger where tgrelid = to_regclass(${table}) and not tgisinternal`;
  return rows.map(({ tgname }) => tgname);
}
