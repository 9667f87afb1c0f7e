import type { Bytes } from "../program.ts";
import { quoteName } from "../server.ts";
import type { OpenDump } from "./open_dump.ts";
import { entryOf } from "./script/entry.ts";
import { splitScript } from "../../postgres/mod.ts";
import { nameOf, parseStatement } from "./script/statement.ts";

/** What has to be known of a dump before it is loaded. Of a plain one, only up to its first rows. */
export interface Survey {
  /**
   * The statements that fit a new database to a partial dump. A dump of chosen schemas creates
   * `public`, which is there already, and a dump of chosen tables does not create their schemas.
   */
  readonly preparation: readonly string[];
  /** Of its objects, as pg_dump calls them. */
  readonly types: ReadonlySet<string>;
  readonly tablespaces: ReadonlySet<string>;
  /** It has triggers of row events, and not the schema of their functions. */
  readonly looseEventTriggers: boolean;
}

/** A running service makes these again, so a dump of chosen tables restores without them. */
export function isEventTrigger(statement: string): boolean {
  return /^CREATE TRIGGER "?_howdah_.* EXECUTE FUNCTION "?howdah"?\."?on_row_/s.test(statement);
}

export async function surveyDump(dump: OpenDump): Promise<Survey> {
  if (dump.format === "plain") return await surveyScript(dump.read());
  let survey: Survey | undefined;
  await dump.pgRestore(["--section=pre-data", "--section=post-data", "--file=-"], {
    partialInput: true,
    output: async (stream) => void (survey = await surveyScript(stream)),
  });
  return survey!;
}

/** Such a script would switch to the original database and write there, or drop it first. */
export function refuseOwnDatabase(statement: string): void {
  if (!/^(\\c(onnect)?\b|(CREATE|DROP) DATABASE )/.test(statement)) return;
  throw new Error("the dump was made with --create and names its own database: load it with psql");
}

async function surveyScript(script: Bytes): Promise<Survey> {
  const [schemas, types, tablespaces] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const encoding: string[] = [];
  let [createsPublic, eventTriggers] = [false, false];
  for await (const { kind, text } of splitScript(script)) {
    refuseOwnDatabase(text);
    const entry = kind === "comment" ? entryOf(text) : undefined;
    if (entry?.holdsData && entry.type !== "STATISTICS DATA") break;
    if (entry) types.add(entry.type);
    if (entry?.schema && !/^(pg_|information_schema$)/.test(entry.schema)) {
      schemas.add(entry.schema);
    }
    if (text.startsWith("SET client_encoding = ")) encoding[0] ??= text;
    if (text.startsWith("SET default_tablespace = ")) {
      tablespaces.add(nameOf(parseStatement(text).words[3]!));
    }
    eventTriggers ||= isEventTrigger(text);
    createsPublic ||= /^CREATE SCHEMA "?public"?[; ]/.test(text);
  }
  tablespaces.delete("");
  const creations = [...schemas].map((name) => `CREATE SCHEMA IF NOT EXISTS ${quoteName(name)};`);
  const preparation = !types.has("SCHEMA") && !types.has("EXTENSION")
    ? [...encoding, ...creations]
    : createsPublic
    ? ["DROP SCHEMA IF EXISTS public;"]
    : [];
  const looseEventTriggers = eventTriggers && !(schemas.has("howdah") && types.has("FUNCTION"));
  return { preparation, types, tablespaces, looseEventTriggers };
}
