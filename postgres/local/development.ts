import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import { connect } from "../connect.ts";
import {
  type ConnectionParameters,
  formatConnectionUrl,
  parseConnectionString,
} from "../connection_string.ts";
import demo from "../demo.sql" with { type: "text" };
import { canEnter, localFailure, serverAccount } from "./account.ts";
import { type ClusterOptions, type LocalCluster, openCluster } from "./cluster.ts";

export interface DevelopmentDatabase extends AsyncDisposable {
  /** A file that holds the database's URL, and that only its owner can read. */
  readonly urlFile: string;
  readonly parameters: ConnectionParameters;
  /** The database was made by this start. */
  readonly isNew: boolean;
  readonly hasDemo: boolean;
}

export interface DevelopmentOptions extends Pick<ClusterOptions, "binaries" | "onDownload"> {
  readonly kind: keyof typeof KINDS;
  /** What a new database gets. */
  readonly withDemo?: boolean;
  /** Deletes the cluster first, so that its roles go too. */
  readonly reset?: boolean;
}

/** Roles belong to a whole cluster, so a project does not share the one that has the demo's. */
const KINDS = {
  demo: { folder: "postgres", dbname: "demo" },
  project: { folder: "project-postgres", dbname: "app" },
} as const;
const URL_FILE = "database_url";
const PREFERRED_PORT = 10_432;
/** Where root's data goes if the server's account cannot reach the project. */
const ROOT_DATA = "/var/lib/howdah";

/** Starts the PostgreSQL that lives in `home`, and makes its database if that is not there. */
export async function startDevelopmentDatabase(
  home: string,
  { kind, withDemo = false, reset = false, ...options }: DevelopmentOptions,
): Promise<DevelopmentDatabase> {
  const { folder, dbname } = KINDS[kind];
  await using held = new AsyncDisposableStack();
  try {
    await Deno.mkdir(home, { recursive: true });
    await Deno.writeTextFile(join(home, ".gitignore"), "*\n");
    const lock = held.use(await Deno.open(join(home, "lock"), { create: true, write: true }));
    if (!await lock.tryLock(true)) throw localFailure(`another "dev" is already using ${home}`);

    if (reset) await removeCluster(join(home, folder));
    const directory = await clusterDirectory(home, folder);
    const start = async (preferredPort?: number): Promise<LocalCluster> => {
      const cluster = await openCluster(directory, { ...options, preferredPort });
      await cluster.start();
      return cluster;
    };
    // Projects that start together all find the port free, and only one of them gets it.
    const cluster = await start(PREFERRED_PORT).catch((error) => {
      if (!messageOf(error).includes("TCP/IP sockets")) throw error;
      return start();
    });
    held.defer(() => cluster.stop());
    // A client certificate in ~/.postgresql would otherwise make TLS a must.
    const server = { ...cluster.parameters, sslmode: "disable" };
    const isNew = await createDatabase(server, dbname, withDemo);

    const urlFile = join(home, URL_FILE);
    const parameters = { ...server, dbname };
    await Deno.writeTextFile(urlFile, `${formatConnectionUrl(parameters)}\n`, { mode: 0o600 });
    await using sql = connect(parameters, { max: 1 });
    const hasDemo = (await sql`select where to_regclass('public.book') is not null`).length > 0;
    const running = held.move();
    return {
      urlFile,
      parameters,
      isNew,
      hasDemo,
      [Symbol.asyncDispose]: () => running.disposeAsync(),
    };
  } catch (error) {
    throw error instanceof HowdahError ? error : localFailure(messageOf(error));
  }
}

export function hasProjectCluster(home: string): boolean {
  return existsSync(join(home, KINDS.project.folder));
}

/** The project's database, if a `dev` has it running. */
export async function findProjectDatabase(home: string): Promise<ConnectionParameters | undefined> {
  if (!existsSync(join(home, "lock")) || !existsSync(join(home, URL_FILE))) return undefined;
  using lock = await Deno.open(join(home, "lock"));
  if (await lock.tryLock(false)) return undefined;
  const running = parseConnectionString((await Deno.readTextFile(join(home, URL_FILE))).trim());
  return running.dbname === KINDS.project.dbname ? running : undefined;
}

async function removeCluster(path: string): Promise<void> {
  if (!existsSync(path)) return;
  const target = await Deno.realPath(path);
  // Renamed first: data that is half deleted must not pass for a cluster.
  const discarded = `${path}.discarded`;
  await rm(discarded, { recursive: true, force: true });
  await Deno.rename(path, discarded);
  await rm(discarded, { recursive: true });
  if (dirname(target) === ROOT_DATA) await rm(target, { recursive: true, force: true });
}

/** `home/folder`, which is a link to a reachable place if the account cannot enter `home`. */
async function clusterDirectory(home: string, folder: string): Promise<string> {
  const path = join(home, folder);
  const account = await serverAccount();
  if (!existsSync(path)) {
    // What may be left is a link whose target someone has deleted.
    await Deno.remove(path).catch(() => {});
    if (account === undefined || await canEnter(account, home)) return path;
    const target = join(ROOT_DATA, randomBytes(6).toString("hex"));
    await Deno.mkdir(target, { recursive: true, mode: 0o700 });
    await Deno.chmod(ROOT_DATA, 0o711);
    await Deno.symlink(target, path);
  }
  return await Deno.realPath(path);
}

/** False if it was there already. */
async function createDatabase(
  server: ConnectionParameters,
  name: string,
  withDemo: boolean,
): Promise<boolean> {
  await using admin = connect(server, { max: 1 });
  if ((await admin`select from pg_database where datname = ${name}`).length > 0) return false;
  // Under another name until complete: an interrupted load must not pass for the user's data.
  const staging = `${name}_loading`;
  await admin`drop database if exists ${admin.identifier(staging)}`;
  await admin`create database ${admin.identifier(staging)}`;
  if (withDemo) {
    await using sql = connect({ ...server, dbname: staging }, { max: 1 });
    await sql.unsafe(demo);
  }
  await admin`alter database ${admin.identifier(staging)} rename to ${admin.identifier(name)}`;
  return true;
}
