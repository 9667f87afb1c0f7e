import { Buffer } from "node:buffer";
import { basename, join } from "node:path";
import type { ConnectionParameters } from "../../postgres/mod.ts";
import { failure } from "../failure.ts";
import { collect, decoded } from "../files/decode.ts";
import { type Bytes, runProgram } from "../program.ts";
import { type LocalSet, payloadsOf, type Recovery } from "./local_set.ts";
import { type OpenDump, openDump } from "./open_dump.ts";
import { schemaPreparation } from "./schemas.ts";
import { type DatabaseScripts, retarget } from "./statements.ts";
import { temporaryFolder } from "./temporary.ts";
import type { WorkDatabase } from "./work_database.ts";

/** Creates `work` as the dumped database was, and loads the set's dump into it. */
export async function loadSet(
  set: LocalSet,
  work: WorkDatabase,
  jobs: number,
  recovery: Recovery,
): Promise<void> {
  const payload = payloadsOf(set, "content")[0]!;
  await using dump = await openDump(payload, recovery, { seekable: jobs > 1 });
  // Such a script would switch to the original database and write there, or drop it first.
  const [preamble = ""] = dump.head.split(/^-- (?:Data for )?Name: .*; Type: (?!DATABASE)/m);
  if (dump.format === "plain" && /^(CREATE DATABASE|DROP DATABASE|\\connect) /m.test(preamble)) {
    throw failure(
      "RESTORE_FAILED",
      `${basename(payload.path)} was dumped with --create and names its own database: ` +
        "load it with psql.",
    );
  }
  const scripts = await definitionOf(set, dump, work.name, recovery);
  await runScript(scripts.create, work.admin.parameters, recovery);
  // Shared catalogs hold text in the encoding of the database in which it was written.
  await runScript(await schemaPreparation(dump) + scripts.protect, work.parameters, recovery);
  if (dump.format === "plain") await psql(dump.read(), work.parameters, recovery);
  else {
    const parallel = jobs > 1 && dump.format !== "tar" ? [`--jobs=${jobs}`] : [];
    await dump.pgRestore(["--exit-on-error", ...parallel], { connection: work.parameters });
  }
  await runScript(scripts.configure, work.parameters, recovery);
}

/** Runs a script that is held as Latin-1, and stops at its first error. */
export function runScript(
  script: string,
  connection: ConnectionParameters,
  recovery: Recovery,
): Promise<void> {
  const session = "SET statement_timeout = 0; SET default_transaction_read_only = off;\n";
  return psql([Buffer.from(session + script, "latin1")], connection, recovery);
}

async function psql(
  input: Bytes,
  connection: ConnectionParameters,
  { programs, signal }: Recovery,
): Promise<void> {
  // Terse errors do not quote the statement, which may hold a password.
  const args = ["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--set=VERBOSITY=terse"];
  await runProgram((await programs("psql")).path, args, { connection, input, signal });
}

async function definitionOf(
  set: LocalSet,
  dump: OpenDump,
  name: string,
  recovery: Recovery,
): Promise<DatabaseScripts> {
  const [file] = payloadsOf(set, "createdb");
  const beside = file ? (await collect(decoded(file.path, recovery))).toString("latin1") : "";
  const scripts = retarget(beside, name) ??
    (dump.format === "plain" ? undefined : retarget(await archived(dump) + beside, name));
  if (scripts) return scripts;
  recovery.log.warn("The set has no createdb.sql, so the database gets default ACL and settings.");
  return retarget(`CREATE DATABASE x TEMPLATE template0;\n${beside}`, name)!;
}

/** What an archive says about the database itself. */
async function archived(dump: OpenDump): Promise<string> {
  const outputOf = async (...args: string[]): Promise<string> => {
    let text = "";
    await dump.pgRestore(["--create", ...args], {
      partialInput: true,
      output: async (stream) => void (text = (await collect(stream)).toString("latin1")),
    });
    return text;
  };
  const entries = (await outputOf("--list")).split("\n")
    .filter((line) => /^\d+; \d+ \d+ ((ACL|COMMENT|SECURITY LABEL) - )?DATABASE /.test(line));
  await using folder = await temporaryFolder();
  const list = join(folder.path, "list");
  await Deno.writeTextFile(list, entries.map((line) => `${parseInt(line)}\n`).join(""));
  return await outputOf(`--use-list=${list}`, "--file=-");
}
