import { randomBytes, randomInt } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import {
  type ConnectionParameters,
  formatConnectionString,
  passwordEnvironment,
} from "../connection_string.ts";
import { findProgram } from "../programs.ts";
import { type Account, localFailure, runAs, serverAccount } from "./account.ts";
import { type BinarySource, findServerBinaries } from "./binaries.ts";

export interface ClusterOptions {
  /** Defaults to the installed binaries if there are any, and to the embedded ones otherwise. */
  binaries?: BinarySource;
  /** Server settings. */
  config?: Readonly<Record<string, string>>;
  /** Used if it is free. */
  preferredPort?: number;
  /** Makes a new cluster a streaming standby of this server. Needs pg_basebackup. */
  standbyOf?: ConnectionParameters;
  onDownload?: () => void;
}

export interface LocalCluster {
  /** The superuser on the database `postgres`. */
  readonly parameters: ConnectionParameters;
  readonly dataDirectory: string;
  start(): Promise<void>;
  stop(mode?: "fast" | "immediate"): Promise<void>;
}

/**
 * Prepares a PostgreSQL server on loopback in `directory`, keeping the data that is there. Once
 * started, it stops when this process ends, however that happens.
 */
export async function openCluster(
  directory: string,
  options: ClusterOptions = {},
): Promise<LocalCluster> {
  const account = await serverAccount();
  const dataDirectory = join(directory, "data");
  const passwordFile = join(directory, "password");
  const logFile = join(directory, "server.log");
  const exists = existsSync(dataDirectory);
  const bin = await findServerBinaries({
    source: options.binaries,
    major: exists ? Number(await Deno.readTextFile(join(dataDirectory, "PG_VERSION"))) : undefined,
    onDownload: options.onDownload,
  });
  if (!exists) {
    // Functions can reach loopback, so the server must not trust it.
    const password = options.standbyOf?.password ?? randomBytes(24).toString("hex");
    await Deno.mkdir(directory, { recursive: true, mode: 0o700 });
    await Deno.writeTextFile(passwordFile, password, { mode: 0o600 });
    if (account) {
      for (const path of [directory, passwordFile]) {
        await Deno.chown(path, account.uid, account.gid);
      }
    }
    // Under another name until complete: an interrupted first start must not look like data.
    const staging = `${dataDirectory}.new`;
    if (existsSync(staging)) await Deno.remove(staging, { recursive: true });
    if (options.standbyOf) await copyPrimary(account, options.standbyOf, staging);
    else await initialize(account, bin, staging, passwordFile);
    await Deno.rename(staging, dataDirectory);
  }

  const host = "127.0.0.1";
  const port = String(freePort(options.preferredPort));
  const password = await Deno.readTextFile(passwordFile);
  const config = { listen_addresses: host, port, unix_socket_directories: "", ...options.config };
  await Deno.writeTextFile(
    join(dataDirectory, "howdah.conf"),
    Object.entries(config)
      .map(([name, value]) => `${name} = '${value.replace(/['\\]/g, "$&$&")}'\n`).join(""),
  );
  if (account) await Deno.chown(join(dataDirectory, "howdah.conf"), account.uid, account.gid);

  const pgCtl = join(bin, "pg_ctl");
  let guard: Deno.ChildProcess | undefined;

  async function start(): Promise<void> {
    if (guard !== undefined) return;
    await clearLastRun();
    guard = spawnGuard(account, [pgCtl, "stop", "-D", dataDirectory, "-m", "fast"]);
    const logged = await Deno.stat(logFile).then(({ size }) => size, () => 0);
    try {
      // pg_ctl hands these paths to a shell, which would expand a `$` or a quote in the full ones.
      const paths = ["-D", basename(dataDirectory), "-l", basename(logFile)];
      await runAs(account, pgCtl, ["start", "-w", "-t", "120", ...paths], { cwd: directory });
    } catch (error) {
      await stop();
      const log = await readFile(logFile).then((all) => all.toString("utf8", logged), () => "");
      const fatal = [...log.matchAll(/FATAL: +(.*)/g)].at(-1)?.[1];
      throw fatal === undefined ? error : localFailure(`${fatal} (see ${logFile})`);
    }
  }

  /** After a kill or a power cut, the server may still run, or its id may be another program's. */
  async function clearLastRun(): Promise<void> {
    const pidFile = join(dataDirectory, "postmaster.pid");
    const lines = await Deno.readTextFile(pidFile).then((text) => text.split("\n"), () => []);
    const lastPort = Number(lines[3]);
    if (lastPort > 0 && freePort(lastPort) !== lastPort) await halt("fast");
    // PostgreSQL still refuses to start while a backend of the last run holds its shared memory.
    else await rm(pidFile, { force: true });
  }

  /** A server that has already died is as good as a stopped one. */
  async function halt(mode: "fast" | "immediate"): Promise<void> {
    await runAs(account, pgCtl, ["stop", "-w", "-D", dataDirectory, "-m", mode]).catch(() => {});
  }

  async function stop(mode: "fast" | "immediate" = "fast"): Promise<void> {
    const current = guard;
    guard = undefined;
    if (current === undefined) return;
    await halt(mode);
    current.ref();
    await current.stdin.close();
    await current.status;
  }

  const parameters = { host, port: config.port, user: "postgres", password, dbname: "postgres" };
  return { parameters, dataDirectory, start, stop };
}

/** A free port on loopback, below the range that the system hands to outgoing connections. */
export function freePort(preferred?: number): number {
  for (let port = preferred ?? randomInt(15_000, 32_000);; port = randomInt(15_000, 32_000)) {
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}

async function initialize(
  account: Account | undefined,
  bin: string,
  target: string,
  passwordFile: string,
): Promise<void> {
  const initdb = (locale: string): Promise<string> =>
    runAs(account, join(bin, "initdb"), [
      `--pgdata=${target}`,
      "--username=postgres",
      `--pwfile=${passwordFile}`,
      "--auth=scram-sha-256",
      "--encoding=UTF8",
      `--locale=${locale}`,
      "--no-sync",
    ]);
  // Plain C knows the case of ASCII letters only, but is the one locale that every system has.
  await initdb(Deno.build.os === "darwin" ? "en_US.UTF-8" : "C.UTF-8").catch(() => initdb("C"));
  const include = "include 'howdah.conf'\n";
  await Deno.writeTextFile(join(target, "postgresql.conf"), include, { append: true });
}

async function copyPrimary(
  account: Account | undefined,
  primary: ConnectionParameters,
  target: string,
): Promise<void> {
  const { path } = await findProgram("pg_basebackup");
  await runAs(account, path, [
    `--dbname=${formatConnectionString(primary)}`,
    `--pgdata=${target}`,
    "--write-recovery-conf",
    "--checkpoint=fast",
    "--no-sync",
  ], { env: { HOME: dirname(target), ...passwordEnvironment(primary) } });
}

/** Runs `command` when its input closes, which the system sees to even if we are killed. */
function spawnGuard(account: Account | undefined, command: string[]): Deno.ChildProcess {
  const guard = new Deno.Command("/bin/sh", {
    args: ["-c", 'read _; exec "$@"', "sh", ...command],
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    cwd: "/",
    // Out of reach of Ctrl-C, which would take the database from requests that are finishing.
    detached: true,
    ...account,
  }).spawn();
  guard.unref();
  return guard;
}
