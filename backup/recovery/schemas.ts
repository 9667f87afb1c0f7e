import { Buffer } from "node:buffer";
import type { Bytes } from "../program.ts";
import { quoteName } from "../server.ts";
import type { OpenDump } from "./open_dump.ts";

const ENTRY = /^-- (Data for )?Name: .*; Type: ([A-Z ]+); Schema: (.*); Owner: /;

/**
 * The SQL that fits a new database to a partial dump. A dump of chosen schemas creates `public`,
 * which is there already, and a dump of chosen tables does not create their schemas.
 */
export async function schemaPreparation(dump: OpenDump): Promise<string> {
  if (dump.format === "plain") return await preparationFor(dump.read());
  let script = "";
  await dump.pgRestore(["--section=pre-data", "--file=-"], {
    partialInput: true,
    output: async (stream) => void (script = await preparationFor(stream)),
  });
  return script;
}

async function preparationFor(script: Bytes): Promise<string> {
  const used = new Set<string>();
  let encoding = "";
  let createsSchemas = false;
  let createsPublic = false;
  for await (const line of linesOf(script)) {
    const [, data, type, schema] = ENTRY.exec(line) ?? [];
    if (data) break;
    if (/^SET client_encoding = '\w+';$/.test(line)) encoding ||= line;
    createsPublic ||= line === "CREATE SCHEMA public;";
    createsSchemas ||= type === "SCHEMA" || type === "EXTENSION";
    if (schema && !/^(-$|pg_|information_schema$)/.test(schema)) used.add(schema);
  }
  if (createsSchemas) return createsPublic ? "DROP SCHEMA IF EXISTS public;\n" : "";
  const creations = [...used].map((name) => `CREATE SCHEMA IF NOT EXISTS ${quoteName(name)};\n`);
  return `${encoding}\n${creations.join("")}`;
}

/** As Latin-1, and cut short where they are far longer than any that matters here. */
async function* linesOf(content: Bytes): AsyncGenerator<string> {
  let pending = "";
  for await (const chunk of content) {
    const lines = (pending + Buffer.from(chunk).toString("latin1")).split("\n");
    pending = lines.pop()!.slice(0, 4096);
    yield* lines;
  }
}
