import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import { splitScript } from "../../postgres/mod.ts";

export interface Statement {
  readonly text: string;
  readonly line: number;
  /** What follows `COPY … FROM stdin`. */
  readonly rows?: Uint8Array;
}

/** Statements that are applied together or not at all. */
export interface Step {
  readonly statements: readonly Statement[];
  /** What the file's own BEGIN asks for, such as an isolation level. */
  readonly mode: string;
  /** It is one statement of a `-- no transaction` file, and may run outside a transaction. */
  readonly standsAlone: boolean;
  /** The SET commands of earlier steps. No step relies on the session that those had. */
  readonly settings: readonly Statement[];
  readonly checksum: string;
}

export interface Script {
  /** Its path from the project's folder. */
  readonly path: string;
  readonly checksum: string;
  readonly transactional: boolean;
  readonly steps: readonly Step[];
}

const NO_TRANSACTION = /^[^\S\n]*--[^\S\n]*no(?:[^\S\n]|[_-])*transaction\b/i;
const BEGIN = /^(?:begin(?: work| transaction)?|start transaction)\b(.*)/i;
const COMMIT = /^(commit|end)( work| transaction)?( and no chain)?$/i;
const OTHER_ENDS =
  /^(commit|end|abort|rollback(?!( work| transaction)? to )|prepare transaction)\b/i;
const SETTING = new RegExp(
  String
    .raw`^(set (?!local |transaction |constraints )|reset |select (pg_catalog\.)?set_config ?\()`,
  "i",
);

export function faultAt(path: string, line: number, fault: string): HowdahError {
  return new HowdahError("MIGRATION_FAILED", `${path}:${line}: ${fault.replace(/\.$/, "")}.`);
}

export function checksumOf(text: string): string {
  return createHash("sha256").update(text.trimEnd()).digest("hex");
}

/** A statement without comments, semicolon or runs of spaces, for telling its kind. */
export function outlineOf(text: string): string {
  return text.slice(0, 2000)
    .replace(/("[^"]*")|(?:--.*|\/\*[^]*?\*\/|\s)+/g, (_, name) => name ?? " ")
    .replace(/ ?;$/, "");
}

/** Reads a file of SQL. Throws if running it could leave it half applied without a record. */
export async function parseScript(path: string, text: string): Promise<Script> {
  const transactional = !NO_TRANSACTION.test(text);
  const groups = groupStatements(path, await splitStatements(path, text));
  let settings: readonly Statement[] = [];
  const steps = (transactional ? asOneGroup(path, groups) : groups).map((group): Step => {
    const { statements, mode } = group;
    const step = {
      statements,
      mode: mode ?? "",
      standsAlone: mode === undefined,
      settings,
      checksum: checksumOf(statements.map(({ text, rows }) => `${text}${rows ?? ""}`).join("\n")),
    };
    const more = statements.filter(({ text }) => SETTING.test(outlineOf(text)));
    if (more.length > 0) settings = [...settings, ...more];
    return step;
  });
  return { path, checksum: checksumOf(text), transactional, steps };
}

/** One statement, or with `mode` those between a BEGIN and its COMMIT. */
interface Group {
  readonly statements: Statement[];
  readonly mode?: string;
  commitLine?: number;
}

function groupStatements(path: string, statements: readonly Statement[]): Group[] {
  const groups: Group[] = [];
  let open: { group: Group; line: number } | undefined;
  for (const statement of statements) {
    const { line } = statement;
    const outline = outlineOf(statement.text);
    const mode = BEGIN.exec(outline)?.[1];
    if (mode !== undefined) {
      if (open) throw faultAt(path, line, `the BEGIN of line ${open.line} has no COMMIT yet`);
      open = { group: { statements: [], mode: mode.trim() }, line };
      groups.push(open.group);
    } else if (COMMIT.test(outline)) {
      if (!open) throw faultAt(path, line, "this COMMIT has no BEGIN");
      open.group.commitLine = line;
      open = undefined;
    } else if (OTHER_ENDS.test(outline)) {
      throw faultAt(path, line, "a transaction in this file may end only with a plain COMMIT");
    } else if (open) open.group.statements.push(statement);
    else groups.push({ statements: [statement] });
  }
  if (open) throw faultAt(path, open.line, "this BEGIN has no COMMIT");
  return groups;
}

/** A file's own BEGIN and COMMIT stand for the transaction that it runs in. */
function asOneGroup(path: string, groups: readonly Group[]): Group[] {
  const early = groups.slice(0, -1).find(({ commitLine }) => commitLine !== undefined);
  if (early !== undefined) {
    const fault = "this COMMIT would end the file's transaction early: " +
      'move what follows to a new file, or make "-- no transaction" the first line';
    throw faultAt(path, early.commitLine!, fault);
  }
  const statements = groups.flatMap((group) => group.statements);
  return statements.length === 0 ? [] : [{ statements, mode: groups.at(-1)!.mode ?? "" }];
}

async function splitStatements(path: string, text: string): Promise<Statement[]> {
  // The last statement needs no semicolon of its own.
  const lines = [...text.split("\n"), ";"];
  let read = 0;
  let lastEnd = 0;
  function* oneByOne(): Generator<Uint8Array> {
    while (read < lines.length) yield Buffer.from(`${lines[read++]}\n`);
  }
  const statements: Statement[] = [];
  const nextLine = (): number =>
    lines.findIndex((line, index) => index >= lastEnd && line.trim() !== "") + 1;
  const unclosed = "a quote, comment, parenthesis or COPY from here on is never closed";
  try {
    for await (const piece of splitScript(oneByOne())) {
      const text = Buffer.from(piece.text, "latin1").toString();
      const line = read - text.split("\n").length + 1;
      if (piece.kind === "copy") {
        const rows = Buffer.concat(await Array.fromAsync(piece.rows));
        statements.push({ text, line, rows: rows.subarray(0, -"\\.\n".length) });
      } else if (piece.kind === "statement" && text !== ";") statements.push({ text, line });
      // pg_dump puts these two around its output.
      else if (piece.kind === "command" && !/^\\(un)?restrict\b/.test(text)) {
        throw faultAt(path, line, `${text.split(/\s/)[0]} is a command of psql, not SQL`);
      }
      lastEnd = read;
    }
  } catch (error) {
    if (error instanceof HowdahError) throw error;
    if (read < lines.length) throw faultAt(path, read, messageOf(error));
  }
  if (lastEnd === lines.length) return statements;
  throw faultAt(path, Math.min(nextLine(), lines.length - 1), unclosed);
}
