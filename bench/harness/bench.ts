import { openCluster } from "../../postgres/local/cluster.ts";
import { connect, type ConnectionParameters, type Sql } from "../../postgres/mod.ts";
import type { Options } from "../options.ts";

/** Commits are durable. JIT is off for every side, as it only slows statements this short. */
export const SERVER_CONFIG = {
  fsync: "on",
  synchronous_commit: "on",
  shared_buffers: "512MB",
  max_wal_size: "4GB",
  random_page_cost: "1.1",
  jit: "off",
};

/** The SQL that fills a database. It runs as the owner, who is no superuser. */
export interface Dataset {
  readonly name: string;
  readonly statements: readonly string[];
}

export interface Database {
  /** How the owner connects, and so every side. */
  readonly parameters: ConnectionParameters;
  /** The superuser's connection. */
  readonly sql: Sql;
}

/** What the scenarios of one run share. */
export interface Bench extends AsyncDisposable {
  readonly options: Options;
  /** Ends every child process when the run is interrupted. */
  readonly signal: AbortSignal;
  /** For files that go when the run ends. */
  readonly directory: string;
  readonly sql: Sql;
  /** Builds the database on first use. */
  database(dataset: Dataset): Promise<Database>;
}

export async function openBench(options: Options, signal: AbortSignal): Promise<Bench> {
  if (Deno.build.os !== "linux") throw new Error("The benchmark reads memory from Linux's /proc.");
  await using cleanup = new AsyncDisposableStack();
  const temporary = async (): Promise<string> =>
    cleanup.adopt(
      await Deno.makeTempDir({ prefix: "howdah-bench-" }),
      (path) => Deno.remove(path, { recursive: true }),
    );
  const directory = await temporary();
  const cluster = await openCluster(await temporary(), {
    config: {
      ...SERVER_CONFIG,
      // It costs nothing until a scenario turns it on for its own database.
      shared_preload_libraries: "pg_stat_statements",
      "pg_stat_statements.track": "none",
    },
  });
  await cluster.start();
  cleanup.defer(() => cluster.stop("immediate"));
  const sql = cleanup.use(connect(cluster.parameters, { max: 1 }));
  const password = crypto.randomUUID();
  await sql.unsafe(
    `create role store login password '${password}'; create role shopper role store`,
  );

  const held = cleanup.move();
  const built = new Map<string, Database>();
  async function build({ name, statements }: Dataset): Promise<Database> {
    progress(`  building the database ${name}`);
    await sql`create database ${sql(name)} owner store`;
    const parameters = { ...cluster.parameters, dbname: name, user: "store", password };
    await using owner = connect(parameters, { max: 1 });
    for (const statement of statements) await owner.unsafe(statement);
    const superuser = held.use(connect({ ...cluster.parameters, dbname: name }, { max: 1 }));
    // Otherwise autovacuum and the checkpointer would do this during a timed run.
    await superuser`vacuum (freeze, analyze)`;
    await superuser`checkpoint`;
    return { parameters, sql: superuser };
  }
  return {
    options,
    signal,
    directory,
    sql,
    async database(dataset): Promise<Database> {
      if (!built.has(dataset.name)) built.set(dataset.name, await build(dataset));
      return built.get(dataset.name)!;
    },
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

export function progress(line: string): void {
  console.error(line);
}
