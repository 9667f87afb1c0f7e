import { randomBytes } from "node:crypto";
import { openCluster } from "../../postgres/local/cluster.ts";
import { connect, formatConnectionUrl, parseConnectionString } from "../../postgres/mod.ts";
import { tempDirectory } from "./temp_directory.ts";

/** A private cluster. HOWDAH_TEST_POSTGRES chooses the binaries unless the caller does. */
export async function startCluster({ binaries, config, standbyOf } = {}) {
  const directory = await tempDirectory();
  let cluster;
  try {
    cluster = await openCluster(directory.path, {
      binaries: binaries ?? standbyOf?.binaries ?? Deno.env.get("HOWDAH_TEST_POSTGRES"),
      config: { fsync: "off", max_connections: "300", timezone: "UTC", ...config },
      standbyOf: standbyOf?.parameters,
    });
    await cluster.start();
  } catch (error) {
    await directory[Symbol.asyncDispose]();
    throw error;
  }
  const sql = connect(cluster.parameters, { max: 4 });
  return {
    ...cluster,
    binaries,
    url: formatConnectionUrl(cluster.parameters),
    port: Number(cluster.parameters.port),
    sql,
    async [Symbol.asyncDispose]() {
      await sql.end({ timeout: 0 });
      await cluster.stop("immediate");
      await directory[Symbol.asyncDispose]();
    },
  };
}

/** A new database, on the cluster that `deno task test` shares unless another is given. */
export async function createDatabase(setupSql = "", { name, cluster } = {}) {
  const server = cluster?.parameters ?? sharedCluster();
  name ??= `test_${randomBytes(6).toString("hex")}`;
  const administer = async (statement) => {
    await using admin = connect(server, { max: 1 });
    await statement(admin);
  };
  await administer((admin) => admin`create database ${admin.identifier(name)} template template0`);
  const parameters = { ...server, dbname: name };
  const sql = connect(parameters, { max: 4 });
  const database = {
    name,
    url: formatConnectionUrl(parameters),
    parameters,
    sql,
    async [Symbol.asyncDispose]() {
      await sql.end({ timeout: 0 });
      // A private cluster goes as a whole, and may be stopped by now.
      if (cluster !== undefined) return;
      await administer((admin) =>
        admin`drop database if exists ${admin.identifier(name)} with (force)`
      );
    },
  };
  try {
    // On a connection of its own, so that the script may hold transactions and SET commands.
    await using setup = connect(parameters, { max: 1 });
    if (setupSql) await setup.unsafe(setupSql);
  } catch (error) {
    await database[Symbol.asyncDispose]();
    throw error;
  }
  return database;
}

function sharedCluster() {
  const url = Deno.env.get("HOWDAH_TEST_DATABASE_URL");
  if (!url) throw new Error("There is no test cluster: run the tests with `deno task test FILE`.");
  return parseConnectionString(url);
}
