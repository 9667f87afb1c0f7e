import { join } from "node:path";
import { configure, diffBackup, NO_CONFIG, recoverRows } from "../../backup/mod.ts";
import { createDatabase, tempDirectory } from "../support/mod.ts";
import * as t from "./support.ts";

export const ORDERS = `
  create table customers (id int generated always as identity primary key, email text unique, name text);
  create table orders (
    id serial primary key, customer_id int not null references customers on delete cascade,
    total numeric(8, 2), note text);
  create table lines (
    order_id int references orders on delete cascade, n int, item text, primary key (order_id, n));
  insert into customers (email, name) select 'c' || n || '@example.com', 'Customer ' || n
    from generate_series(1, 5) n;
  insert into orders (customer_id, total) select (n + 1) / 2, n * 1.5 from generate_series(1, 10) n;
  insert into lines select id, n, 'item ' || n from orders, generate_series(1, 2) n;`;

const QUIET = { debug() {}, info() {}, warn() {}, error() {} };

/** The engines of `diff` and `recover`. A second argument may change the role, options or context. */
export function enginesFor(server, { bin = t.BIN, ...defaults }) {
  const on = (engine) => (request = {}, { as = {}, options, ...context } = {}) => {
    const flags = { bin_directory: bin, ...options };
    const sources = { file: NO_CONFIG, flags, environment: {}, server: { ...server, ...as } };
    const signal = new AbortController().signal;
    return engine({ ...defaults, ...request }, configure(sources), {
      log: QUIET,
      signal,
      ...context,
    });
  };
  return { diff: on(diffBackup), recover: on(recoverRows) };
}

/** A database that has been dumped with `args`, and the means to compare it and mend it. */
export async function backedUp(setup, { args = ["-Fc"], cluster, database, bin = t.BIN } = {}) {
  await using stack = new AsyncDisposableStack();
  database ??= stack.use(await createDatabase(setup, { cluster }));
  const { path } = stack.use(await tempDirectory());
  const { name, sql, parameters } = database;
  const dump = async (args, stamp = t.OLD) => {
    const suffix = { "-Fc": "dump", "-Fp": "sql", "-Ft": "tar", "-Fd": "d" }[args[0]];
    const file = join(path, `${name}_${stamp}.${suffix}`);
    await t.tool(join(bin, "pg_dump"), [...args, "-f", file, name], {
      env: t.environmentFor(database),
    });
    return file;
  };
  const file = await dump(args);
  const held = stack.move();
  return {
    ...database,
    ...enginesFor(parameters, { path, to: name, bin }),
    path,
    file,
    dump,
    run: (script) => sql.unsafe(script).simple(),
    /** The first column of each row. */
    list: async (query) => (await sql.unsafe(query).values()).map(([value]) => value),
    contents: () => contentsOf(sql),
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

/** The text of every row, by the table or partition that holds it. */
export async function contentsOf(sql) {
  const tables = await sql`
    select oid::regclass::text as name from pg_class
    where relkind = 'r' and oid >= 16384 and relpersistence <> 't'
      and relnamespace::regnamespace::text <> 'howdah'`;
  const lists = await Promise.all(
    tables.map(({ name }) => sql.unsafe(`select row(t.*)::text from only ${name} t`).values()),
  );
  return Object.fromEntries(tables.map(({ name }, at) => [name, lists[at].flat().sort()]));
}

/** `[missing, changed, added]` of each table that differs. */
export const countsOf = ({ tables }) =>
  Object.fromEntries(
    tables.map(({ table, missing, changed, added }) => [table, [missing, changed, added]])
      .filter(([, counts]) => counts.some(Boolean)),
  );

/** `[inserted, updated]` of each table. */
export const writesOf = ({ tables }) =>
  Object.fromEntries(tables.map(({ table, inserted, updated }) => [table, [inserted, updated]]));

/** A role that may log in and create databases, as the second argument of an engine. */
export async function newRole({ sql }, attributes = "createdb") {
  const user = t.uniqueName("role");
  await sql.unsafe(`create role ${user} login password '${user}' ${attributes}`);
  return { user, as: { user, password: user } };
}
