import { Buffer } from "node:buffer";
import { HowdahError } from "../../foundation/error.ts";
import { explainConnectionError, isUnavailable } from "../../postgres/mod.ts";
import { causeOf, failure } from "../failure.ts";
import { loadCipher } from "../files/cipher.ts";
import { databaseOf } from "../files/names.ts";
import { mainKey } from "../files/sets.ts";
import type { Configuration } from "../options/configuration.ts";
import { checkTargetName, chooseSet } from "../recovery/restore.ts";
import { readable } from "../recovery/script/statement.ts";
import { openSource } from "../recovery/source.ts";
import { programsFor } from "../server.ts";
import { Wire } from "./batches.ts";
import { type Connection, isServerError } from "./connection.ts";
import { DumpFiles } from "./dump/files.ts";
import { type Decoder, DumpReader } from "./dump/reader.ts";
import { Catalog } from "./live/catalog.ts";
import { LiveDatabase, LOCK_NOT_AVAILABLE, LOCK_TIMEOUT_SECONDS } from "./live/database.ts";
import { checkOrigin } from "./origin.ts";
import { refusal, type RowsContext, type RowsReport, type RowsRequest } from "./report.ts";
import { reserveScratch } from "./scratch/database.ts";
import { Prerequisites } from "./scratch/prerequisites.ts";

/** A backup, the live database, and the scratch database in which the two are laid side by side. */
export interface Workspace {
  readonly live: LiveDatabase;
  readonly catalog: Catalog;
  readonly scratch: Connection;
  readonly reader: DumpReader;
  readonly prerequisites: Prerequisites;
  readonly wire: Wire;
  readonly signal: AbortSignal;
  readonly warn: (sentence: string) => void;
  readonly progress: (step: string) => void;
}

/**
 * Gives `use` a workspace, and removes the scratch database however that ends. `check` looks at the
 * request before the backup is opened, and hands on what it has found.
 */
export async function withWorkspace<Checked, Result>(
  request: RowsRequest,
  { options, server }: Configuration,
  context: RowsContext,
  check: (live: LiveDatabase, catalog: Catalog) => Promise<Checked> | Checked,
  use: (work: Workspace, checked: Checked) => Promise<Result>,
): Promise<RowsReport & Result> {
  const { log, signal, onProgress: progress = (): void => {} } = context;
  const { to } = request;
  checkTargetName(to);
  const warnings = new Set<string>();
  try {
    progress("connecting");
    await using live = await LiveDatabase.open(server, to, signal);
    await using reserved = await reserveScratch(server, live, context);
    const catalog = await Catalog.read(live);
    const checked = await check(live, catalog);

    using source = await openSource(request.path, options, signal, log);
    const set = chooseSet(source.sets, request);
    const location = source.locate(mainKey(set));
    log.info(`Reading ${location}`);
    progress("reading the dump");
    const programs = programsFor(options.bin_directory);
    const recovery = { programs, cipher: await loadCipher(options), log, signal };
    await using files = new DumpFiles(source, set, recovery);
    const reader = await DumpReader.open(files, decoderOn(live.db), catalog.tables);
    const stem = set.stamp === "" ? undefined : databaseOf(set.stem);
    checkOrigin(request, reader, { catalog, oid: live.facts.oid, stem });

    const scratch = await reserved.create();
    const result = await use({
      live,
      catalog,
      scratch,
      reader,
      prerequisites: new Prerequisites(reader.schema.prerequisites, scratch, live),
      wire: new Wire(live.facts.encoding),
      signal,
      warn: (sentence) => void warnings.add(sentence),
      progress,
    }, checked).finally(() => live.release());
    progress("removing the scratch database");
    const timestamp = set.time.toISOString();
    return { source: location, timestamp, to, ...result, warnings: [...warnings] };
  } catch (error) {
    throw explained(error, signal, { ...server, dbname: to });
  }
}

/** Looks at a request as `withWorkspace` would, without the backup. */
export async function checkAlone(
  to: string,
  { server }: Configuration,
  check: (live: LiveDatabase, catalog: Catalog) => unknown,
): Promise<void> {
  checkTargetName(to);
  await using live = await LiveDatabase.open(server, to, new AbortController().signal);
  await check(live, await Catalog.read(live));
}

function decoderOn(db: Connection): Decoder {
  return (latin1, encoding) =>
    ["UTF8", "SQL_ASCII"].includes(encoding)
      ? Promise.resolve(readable(latin1))
      : db.value("select pg_catalog.convert_from($1, $2)", [
        Buffer.from(latin1, "latin1"),
        encoding,
      ]);
}

function explained(error: unknown, signal: AbortSignal, server: Configuration["server"]): unknown {
  if (Object(error).code === "COMMIT_UNKNOWN") return error;
  if (signal.aborted) return signal.reason;
  if (error instanceof HowdahError) return error;
  if (isUnavailable(error)) return explainConnectionError(error, server);
  if (isServerError(error) && error.code === LOCK_NOT_AVAILABLE) {
    const message =
      `Nothing was changed: another session has kept a table locked for ${LOCK_TIMEOUT_SECONDS} s.`;
    return refusal("LOCKED", message, 409);
  }
  return failure("RECOVERY_FAILED", `Nothing was changed: ${causeOf(error)}.`, error);
}
