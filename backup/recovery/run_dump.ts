import type { ConnectionParameters } from "../../postgres/mod.ts";
import type { Bytes } from "../program.ts";
import type { Loading } from "./loading.ts";
import { applyOwnership, asOwnership, concernsPublicSchema } from "./ownership.ts";
import { NO_PRIVILEGE, UNDEFINED_OBJECT } from "./problems.ts";
import { describeEntry, type Entry, entryOf } from "./script/entry.ts";
import type { Psql, Refusal } from "./script/psql.ts";
import { splitScript } from "../../postgres/mod.ts";
import { nameOf, parseStatement } from "./script/statement.ts";
import { isEventTrigger, refuseOwnDatabase } from "./survey.ts";

/** Rows that come as statements are sent in batches of about this many bytes. */
const BATCH_BYTES = 256 * 1024;
const ROW = /^(INSERT INTO |SELECT pg_catalog\.lo(write|_open|_close)\()/;
/** They read the script's next lines themselves, or hide the answers to them. */
const TAKES_OVER = /^\\(if|copy|prompt|password|q|quit)\b/;
const DUPLICATE_SCHEMA = "42P06";
/** The function is not there, or its schema is not. */
const UNDEFINED_FUNCTION = ["42883", "3F000"];

/** Runs a dump's SQL a statement at a time, so that each can be fitted to the server and the role. */
export async function runDump(
  script: Bytes,
  connection: ConnectionParameters,
  loading: Loading,
  signal?: AbortSignal,
): Promise<void> {
  await using psql = loading.psql(connection, { signal });
  let entry: Entry | undefined;
  let restriction: string | undefined;
  let rows = "";
  const check = (statement: string, refusal: Refusal | undefined): void =>
    refusal && loading.fail(describe(entry), statement, refusal);
  const flush = async (): Promise<void> => {
    if (rows !== "") check("INSERT", await psql.run(rows));
    rows = "";
  };
  for await (const piece of splitScript(script)) {
    const { kind, text } = piece;
    if (kind === "statement" && ROW.test(text)) {
      rows += `\n${text}`;
      if (rows.length > BATCH_BYTES) await flush();
      continue;
    }
    await flush();
    refuseOwnDatabase(text);
    if (kind === "comment") entry = entryOf(text) ?? entry;
    else if (piece.kind === "copy") check(text, await psql.runOrRestart(text, piece.rows));
    else if (kind === "statement") await apply(text, entry, psql, loading);
    // Kept to here, because an older psql does not know it, and ours is sent commands throughout.
    else if (restriction === undefined && text.startsWith("\\restrict ")) restriction = text;
    else if (text.replace("\\un", "\\") === restriction) restriction = undefined;
    else if (restriction !== undefined || TAKES_OVER.test(text)) {
      throw new Error(`the dump holds the psql command ${text.split(/\s/)[0]}, which is not run`);
    } else check(text, await psql.runOrRestart(text));
  }
  await flush();
}

async function apply(
  text: string,
  entry: Entry | undefined,
  psql: Psql,
  loading: Loading,
): Promise<void> {
  const object = describe(entry);
  const ownership = asOwnership(text);
  if (ownership) return await applyOwnership(ownership, object, psql, loading);
  const refusal = await psql.run(fitted(text, loading));
  if (refusal === undefined) return;
  // A newer client turns off timeouts that this server does not have yet.
  if (refusal.code === UNDEFINED_OBJECT && /^SET \w+_timeout = 0;$/.test(text)) return;
  // Before 15 it is the bootstrap superuser's, so others could not drop it beforehand.
  if (refusal.code === DUPLICATE_SCHEMA && concernsPublicSchema(parseStatement(text))) return;
  if (UNDEFINED_FUNCTION.includes(refusal.code) && isEventTrigger(text)) return;
  const builtIn = refusal.code === NO_PRIVILEGE &&
    /^COMMENT ON (EXTENSION |SCHEMA "?public"? )/.test(text);
  if (builtIn || entry?.type === "STATISTICS DATA") loading.skip(object, refusal);
  else loading.fail(object, text, refusal);
}

function fitted(text: string, loading: Loading): string {
  if (text.startsWith("SET default_tablespace = ")) {
    const name = nameOf(parseStatement(text).words[3]!);
    return name === "" || loading.acceptsTablespace(name) ? text : "SET default_tablespace = '';";
  }
  // The view's owner runs its query. With row security off, a policy on that role is an error.
  if (text.startsWith("REFRESH MATERIALIZED VIEW ")) {
    return `SET LOCAL row_security = on \\; ${text}`;
  }
  if (loading.options.noOwner && text.startsWith("CREATE SCHEMA ")) {
    const { words } = parseStatement(text);
    if (words[3] === "AUTHORIZATION") return `CREATE SCHEMA ${words[2]};`;
  }
  return text;
}

function describe(entry: Entry | undefined): string {
  return entry ? describeEntry(entry) : "dump's settings";
}
