import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { HowdahError } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { causeOf, failure } from "../failure.ts";
import { loadCipher } from "../files/cipher.ts";
import { collect, decoded } from "../files/decode.ts";
import { databaseOf, formatStamp, isServerStem, stemOf } from "../files/names.ts";
import { type BackupSet, mainKey } from "../files/sets.ts";
import {
  addressOf,
  type Configuration,
  invalidOption,
  refuseConnectionString,
} from "../options/configuration.ts";
import { programsFor, quoteName, type Session } from "../server.ts";
import { restoreGlobals } from "./globals.ts";
import { loadSet } from "./load.ts";
import { Loading, type LoadOptions } from "./loading.ts";
import { payloadsOf, type Recovery } from "./local_set.ts";
import { explain, type Offers, type Omission, RestoreProblem } from "./problems.ts";
import { openSource, type Source } from "./source.ts";
import { verifySet } from "./verify.ts";
import { databaseExists, reserveWorkDatabase, WORK_DATABASE } from "./work_database.ts";

export interface RestoreRequest extends LoadOptions {
  /** A file of a set, or a folder whose newest set is meant. Local, or a store's URL. */
  readonly path: string;
  /** Chooses among the databases of a folder. */
  readonly database?: string;
  readonly to: string;
  readonly replace?: boolean;
  /** What the user calls the options that a remedy may name. Defaults to the command's flags. */
  readonly offers?: Offers;
}

export interface Restored {
  readonly source: string;
  readonly timestamp: string;
  /** The new database. One that is incomplete replaces nothing, and then has another name. */
  readonly to: string;
  readonly createdRoles: readonly string[];
  /** The owners of which the restoring role made itself a member. */
  readonly joinedRoles: readonly string[];
  /** The grants, settings and attributes that could not be carried over. */
  readonly skipped: readonly Omission[];
  /** The objects that `keepGoing` went past. */
  readonly failed: readonly Omission[];
  /** Says so, if any failed. */
  readonly error?: string;
}

const FLAGS: Offers = { globals: "--globals", noOwner: "--no-owner", keepGoing: "--keep-going" };
const MAX_LOGGED = 100;

/** Verifies a set and restores it under a new name. If it throws, no database is left or changed. */
export async function restoreBackup(
  request: RestoreRequest,
  { options, server }: Configuration,
  { log, signal }: { readonly log: Logger; readonly signal: AbortSignal },
): Promise<Restored> {
  const { to, replace = false } = request;
  checkTargetName(to);
  const programs = programsFor(options.bin_directory);
  const recovery: Recovery = { programs, cipher: await loadCipher(options), log, signal };
  using source = await openSource(request.path, options, signal, log);
  const chosen = chooseSet(source.sets, request);
  const location = source.locate(mainKey(chosen));
  await using work = await reserveWorkDatabase(server, to, recovery);
  if (!replace) await refuseExisting(work.admin, to, "choose another name, or add --replace");
  const loading = await Loading.begin(work.admin, request, recovery);
  await checkRights(loading, work.admin, to);

  log.info(`Verifying ${location}`);
  await using set = await source.fetch(chosen);
  await verifySet(set, recovery);
  const globals = request.globals ? await readGlobals(source, chosen, recovery) : undefined;
  const offers = remaining(request);
  try {
    const createdRoles = globals
      ? await restoreGlobals(globals, work.admin.parameters, loading)
      : [];
    if (createdRoles.length > 0) log.info(`Created the roles ${createdRoles.join(", ")}`);
    log.info(`Restoring into ${JSON.stringify(to)} on ${addressOf(server)}`);
    await loadSet(set, work, loading);
    signal.throwIfAborted();
    const { joinedRoles, skipped, failed } = loading;
    // The present database may hold the only copy of what failed.
    const beside = failed.length > 0 && await databaseExists(work.admin, to);
    const name = beside ? partialName(to) : to;
    await work.promote(name, replace && failed.length === 0);
    return {
      source: location,
      timestamp: set.time.toISOString(),
      to: name,
      createdRoles,
      joinedRoles,
      skipped,
      failed: failed.map(({ object, reason }) => ({ object, reason })),
      error: failed.length > 0 ? incomplete(failed.length, name, to) : undefined,
    };
  } catch (error) {
    signal.throwIfAborted();
    const message = error instanceof RestoreProblem
      ? explain(error.problem, offers)
      : `The restore failed: ${causeOf(error)}.`;
    throw failure("RESTORE_FAILED", message, error);
  } finally {
    // After a failure too: the roles stay, and a second attempt finds nothing to say about them.
    const skipped = ({ object, reason }: Omission): string => `Left out the ${object}: ${reason}.`;
    logSome(loading.skipped.map(skipped), (line) => log.warn(line));
    logSome(
      loading.failed.map((problem, at) => explain(problem, offers, at > 0)),
      (line) => log.error(line),
    );
  }
}

function remaining(request: RestoreRequest): Offers {
  const offers = Object.entries(request.offers ?? FLAGS);
  return Object.fromEntries(offers.filter(([option]) => !request[option as keyof Offers]));
}

function logSome(lines: readonly string[], write: (line: string) => void): void {
  lines.slice(0, MAX_LOGGED).forEach(write);
  if (lines.length > MAX_LOGGED) write(`${lines.length - MAX_LOGGED} more are not shown here.`);
}

function incomplete(count: number, name: string, wanted: string): string {
  const lacks = `${JSON.stringify(name)} is restored without ${count} ${
    count === 1 ? "object" : "objects"
  } that failed`;
  return name === wanted ? `${lacks}.` : `${lacks}, so ${JSON.stringify(wanted)} was not replaced.`;
}

function partialName(to: string): string {
  const suffix = `_partial_${randomBytes(3).toString("hex")}`;
  const kept = [...to];
  while (Buffer.byteLength(kept.join("") + suffix) > 63) kept.pop();
  return kept.join("") + suffix;
}

/** Before a long download and load, at whose end these would show. */
async function checkRights({ target }: Loading, admin: Session, to: string): Promise<void> {
  const user = quoteName(target.user);
  const refuse = (message: string): Error =>
    failure("RESTORE_FAILED", `The role ${user} ${message}.`);
  if (!target.createsDatabases) {
    throw refuse(`may not create a database: run ALTER ROLE ${user} CREATEDB as a superuser`);
  }
  const [foreign] = await admin.sql`
    select from pg_database where datname = ${to} and not pg_has_role(datdba, 'usage')`;
  if (foreign) {
    throw refuse(
      `may not replace ${JSON.stringify(to)}: restore as its owner, or choose another name`,
    );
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

/** The newest complete set of the database that is meant. */
export function chooseSet(
  sets: readonly BackupSet[],
  request: Pick<RestoreRequest, "path" | "database" | "to"> & { readonly before?: Date },
): BackupSet {
  const { path, database, to, before } = request;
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
  const early = candidates.filter(({ time }) => before === undefined || time < before);
  if (early.length === 0) {
    const [wished, oldest] = [before!, candidates.at(-1)!.time].map((at) =>
      formatStamp(at, "rfc3339")
    );
    const message = `${path} has no backup from before ${wished}: the oldest is of ${oldest}.`;
    throw new HowdahError("BACKUP_NOT_FOUND", message, { status: 404 });
  }
  return early.find((set) => set.complete) ?? early[0]!;
}

async function readGlobals(
  source: Source,
  set: BackupSet,
  recovery: Recovery,
): Promise<Uint8Array> {
  const globals = await source.globalsFor(set);
  if (globals === undefined) {
    throw invalidOption(`There is no pg_globals file beside ${source.locate(mainKey(set))}.`);
  }
  recovery.log.info(`Taking roles and tablespaces from ${source.locate(mainKey(globals))}`);
  await using local = await source.fetch(globals);
  await verifySet(local, recovery);
  return await collect(decoded(payloadsOf(local, "content")[0]!.path, recovery));
}
