import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import { connect } from "../connect.ts";
import { type ConnectionParameters, formatConnectionUrl } from "../connection_string.ts";
import demo from "../demo.sql" with { type: "text" };
import { canEnter, localFailure, serverAccount } from "./account.ts";
import { type ClusterOptions, type LocalCluster, openCluster } from "./cluster.ts";

export interface DevelopmentDatabase extends AsyncDisposable {
  /** A file that holds the database's URL, and that only its owner can read. */
  readonly urlFile: string;
}

const DEMO = "demo";
const PREFERRED_PORT = 10_432;
/** Where root's data goes if the server's account cannot reach the project. */
const ROOT_DATA = "/var/lib/howdah";

/** Starts the PostgreSQL that lives in `home`, and loads the demo database if it is not there. */
export async function startDevelopmentDatabase(
  home: string,
  options: Pick<ClusterOptions, "binaries" | "onDownload">,
): Promise<DevelopmentDatabase> {
  await using held = new AsyncDisposableStack();
  try {
    await Deno.mkdir(home, { recursive: true });
    await Deno.writeTextFile(join(home, ".gitignore"), "*\n");
    const lock = held.use(await Deno.open(join(home, "lock"), { create: true, write: true }));
    if (!await lock.tryLock(true)) throw localFailure(`another "dev" is already using ${home}`);

    const directory = await clusterDirectory(home);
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
    await loadDemo(server);

    const urlFile = join(home, "database_url");
    const url = formatConnectionUrl({ ...server, dbname: DEMO });
    await Deno.writeTextFile(urlFile, `${url}\n`, { mode: 0o600 });
    const running = held.move();
    return { urlFile, [Symbol.asyncDispose]: () => running.disposeAsync() };
  } catch (error) {
    throw error instanceof HowdahError ? error : localFailure(messageOf(error));
  }
}

/** `home/postgres`, which is a link to a reachable place if the account cannot enter `home`. */
async function clusterDirectory(home: string): Promise<string> {
  const path = join(home, "postgres");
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

async function loadDemo(server: ConnectionParameters): Promise<void> {
  await using admin = connect(server, { max: 1 });
  if ((await admin`select from pg_database where datname = ${DEMO}`).length > 0) return;
  // Under another name until complete: an interrupted load must not pass for the user's data.
  const staging = `${DEMO}_loading`;
  await admin`drop database if exists ${admin.identifier(staging)}`;
  await admin`create database ${admin.identifier(staging)}`;
  {
    await using sql = connect({ ...server, dbname: staging }, { max: 1 });
    await sql.unsafe(demo);
  }
  await admin`alter database ${admin.identifier(staging)} rename to ${admin.identifier(DEMO)}`;
}
