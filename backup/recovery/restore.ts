import { Buffer } from "node:buffer";
import { HowdahError } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { causeOf, failure } from "../failure.ts";
import { loadCipher } from "../files/cipher.ts";
import { collect, decoded } from "../files/decode.ts";
import { databaseOf, isServerStem, stemOf } from "../files/names.ts";
import { type BackupSet, mainKey } from "../files/sets.ts";
import {
  addressOf,
  type Configuration,
  invalidOption,
  refuseConnectionString,
} from "../options/configuration.ts";
import { programsFor, type Session } from "../server.ts";
import { loadSet, runScript } from "./load.ts";
import { type LocalSet, payloadsOf, type Recovery } from "./local_set.ts";
import { openSource, type Source } from "./source.ts";
import { missingGlobals } from "./statements.ts";
import { verifySet } from "./verify.ts";
import { databaseExists, reserveWorkDatabase, WORK_DATABASE } from "./work_database.ts";

export interface RestoreRequest {
  /** A file of a set, or a folder whose newest set is meant. Local, or an `s3://` URL. */
  readonly path: string;
  /** Chooses among the databases of a folder. */
  readonly database?: string;
  readonly to: string;
  readonly globals?: boolean;
  readonly replace?: boolean;
  readonly jobs?: number;
}

export interface Restored {
  readonly source: string;
  readonly timestamp: string;
  readonly to: string;
  readonly createdRoles: readonly string[];
}

/** Verifies a set and restores it under a new name. On failure no database is left or changed. */
export async function restoreBackup(
  request: RestoreRequest,
  { options, server }: Configuration,
  { log, signal }: { readonly log: Logger; readonly signal: AbortSignal },
): Promise<Restored> {
  const { to, replace = false } = request;
  checkTargetName(to);
  const programs = programsFor(options.bin_directory);
  const recovery: Recovery = { programs, cipher: await loadCipher(options), log, signal };
  using source = await openSource(request.path, options, signal);
  const chosen = chooseSet(source.sets, request);
  const location = source.locate(mainKey(chosen));
  await using work = await reserveWorkDatabase(server, to, recovery);
  if (!replace) await refuseExisting(work.admin, to, "choose another name, or add --replace");

  log.info(`Verifying ${location}`);
  await using set = await source.fetch(chosen);
  await verifySet(set, recovery);
  await using globals = request.globals ? await fetchGlobals(source, chosen, recovery) : undefined;
  try {
    const createdRoles = globals ? await restoreGlobals(globals, work.admin, recovery) : [];
    log.info(`Restoring into ${JSON.stringify(to)} on ${addressOf(server)}`);
    await loadSet(set, work, request.jobs ?? 1, recovery);
    signal.throwIfAborted();
    await work.promote(to, replace);
    return { source: location, timestamp: set.time.toISOString(), to, createdRoles };
  } catch (error) {
    signal.throwIfAborted();
    const cause = causeOf(error);
    const hint = !globals && /role ".*" does not exist/.test(cause)
      ? " (--globals creates it)"
      : "";
    throw failure("RESTORE_FAILED", `The restore failed: ${cause}${hint}.`, error);
  }
}

/** PostgreSQL would cut a long name short, and so replace another database than the one meant. */
export function checkTargetName(name: string): void {
  refuseConnectionString("The name to restore to", name);
  if (name === "" || Buffer.byteLength(name) > 63 || name.includes("\0")) {
    throw invalidOption("The name to restore to must have 1 to 63 bytes, and no NUL.");
  }
  if (WORK_DATABASE.test(name)) throw invalidOption(`The name ${name} is reserved.`);
}

export async function refuseExisting(admin: Session, name: string, advice: string): Promise<void> {
  if (!await databaseExists(admin, name)) return;
  const message = `The database ${JSON.stringify(name)} exists already: ${advice}.`;
  throw new HowdahError("DATABASE_EXISTS", message, { status: 409 });
}

function chooseSet(sets: readonly BackupSet[], request: RestoreRequest): BackupSet {
  const { path, database, to } = request;
  const dumps = sets.filter(({ stem }) => !isServerStem(stem));
  const stems = new Set(dumps.map(({ stem }) => stem));
  if (stems.size === 0) throw invalidOption(`${path} holds no dump of a database.`);
  const wanted = database === undefined && stems.size === 1
    ? dumps[0]!.stem
    : stemOf(database ?? to);
  const candidates = dumps.filter(({ stem }) => stem === wanted);
  if (candidates.length === 0) {
    const names = [...stems].map((stem) => JSON.stringify(databaseOf(stem))).sort().join(", ");
    throw invalidOption(`${path} holds dumps of ${names}: choose one with --database.`);
  }
  // Two servers may each have a database of this name.
  if (candidates.some(({ folder }) => folder !== candidates[0]!.folder)) {
    throw invalidOption(`${path} has dumps of that database in several folders: name one of them.`);
  }
  return candidates.find((set) => set.complete) ?? candidates[0]!;
}

async function fetchGlobals(
  source: Source,
  set: BackupSet,
  recovery: Recovery,
): Promise<LocalSet & AsyncDisposable> {
  const globals = await source.globalsFor(set);
  if (globals === undefined) {
    throw invalidOption(`There is no pg_globals file beside ${source.locate(mainKey(set))}.`);
  }
  recovery.log.info(`Taking roles and tablespaces from ${source.locate(mainKey(globals))}`);
  return await source.fetch(globals);
}

async function restoreGlobals(
  globals: LocalSet,
  { sql, parameters }: Session,
  recovery: Recovery,
): Promise<string[]> {
  await verifySet(globals, recovery);
  const text = await collect(decoded(payloadsOf(globals, "content")[0]!.path, recovery));
  const asLatin1 = (rows: readonly { name: string }[]): Set<string> =>
    new Set(rows.map(({ name }) => Buffer.from(name).toString("latin1")));
  const { script, roles } = missingGlobals(text.toString("latin1"), {
    roles: asLatin1(await sql<{ name: string }[]>`select rolname as name from pg_roles`),
    tablespaces: asLatin1(await sql<{ name: string }[]>`select spcname as name from pg_tablespace`),
  });
  await runScript(script, parameters, recovery);
  const created = roles.map((name) => Buffer.from(name, "latin1").toString());
  if (created.length > 0) recovery.log.info(`Created the roles ${created.join(", ")}`);
  return created;
}
