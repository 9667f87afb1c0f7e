import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { PostgresError, type ReservedSql, type TransactionSql } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import { faultAt, type Statement, type Step } from "./script.ts";

/** Behind a pooler, whatever a file has set would reach the next client of the connection. */
export const RESET = "reset session authorization; reset role; reset all";

/** Runs a step's statements in a transaction, and leaves its session as it found it. */
export async function runStep(
  tx: TransactionSql,
  path: string,
  step: Step,
  isLast: boolean,
): Promise<void> {
  for (const statement of [...step.settings, ...step.statements]) {
    await execute(tx, path, statement);
  }
  // Deferred checks and triggers must still run with the file's role and search path.
  const line = step.statements.at(-1)?.line ?? 1;
  await execute(tx, path, { text: "set constraints all immediate", line });
  await tx.unsafe(isLast ? `${RESET}; close all; discard temp` : RESET);
}

/** Throws the server's complaint with the file and line, and with the driver's error as `cause`. */
export async function execute(
  sql: TransactionSql | ReservedSql,
  path: string,
  { text, line, rows }: Statement,
): Promise<void> {
  try {
    if (rows === undefined) await sql.unsafe(text);
    else await pipeline(Readable.from([rows]), await sql.unsafe(text).writable());
  } catch (error) {
    if (!(error instanceof PostgresError) || error.severity === "FATAL") throw error;
    // The server counts characters, where JavaScript counts halves of some.
    const before = [...text].slice(0, Math.max(Number(error.position ?? 1) - 1, 0));
    const where = line + before.filter((character) => character === "\n").length;
    const sentences = [error.message, error.detail, error.hint].filter((part) => part !== undefined)
      .map((part) => part.replaceAll("\n", "; ").replace(/\.$/, ""));
    const { code, message } = faultAt(path, where, sentences.join(". "));
    throw new HowdahError(code, message, { cause: error });
  }
}

/** The SQLSTATE behind an error of `execute`. */
export function stateOf(error: unknown): string | undefined {
  const cause = error instanceof HowdahError ? error.cause : undefined;
  return cause instanceof PostgresError ? cause.code : undefined;
}

/** Whether the statement cannot run in a transaction, or is a procedure that commits. */
export function refusesTransaction(error: unknown): boolean {
  return ["25001", "2D000"].includes(stateOf(error) ?? "");
}
