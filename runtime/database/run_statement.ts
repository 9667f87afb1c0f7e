import { Buffer } from "node:buffer";
import type { Statement, TextRow } from "../../callers/mod.ts";
import { HowdahError } from "../../foundation/error.ts";
import { MAX_ROWS, MAX_STATEMENT_BYTES, MAX_VALUES, OID } from "../sandbox/database/messages.ts";
import { MAX_BODY_BYTES } from "../sandbox/protocol.ts";
import type { ColumnTypes } from "./column_types.ts";
import { malformedRequest, resultTooLarge } from "./errors.ts";
import type { ServiceCall } from "./services.ts";

/** Runs what a Worker sent for `ctx.sql`, and gives the JSON text of a `SqlAnswer`. */
export async function runStatement(
  request: unknown,
  { transaction, actor }: ServiceCall,
  types: ColumnTypes,
): Promise<string> {
  const statement = { ...statementOf(request), maxRowBytes: MAX_BODY_BYTES };
  const rows: string[] = [];
  let bytes = 0;
  const keep = (row: TextRow): void => {
    const json = JSON.stringify(row);
    if ((bytes += Buffer.byteLength(json) + 1) > MAX_BODY_BYTES) throw resultTooLarge();
    if (rows.push(json) > MAX_ROWS) throw resultTooLarge(`${MAX_ROWS} rows`);
  };
  const result = await transaction.raw(actor, statement, keep);
  const { command, count } = result;
  const described = result.columns ?? [];
  const unknown = described.map(({ type }) => type).filter((oid) => types.get(oid) === undefined);
  if (unknown.length > 0) await types.learn(unknown, transaction, actor);
  const columns = described.map(({ name, type }) => [name, ...types.get(type)!]);
  return `{"rows":[${rows.join()}],${JSON.stringify({ columns, command, count }).slice(1)}`;
}

function statementOf(request: unknown): Statement {
  const [text, values] = Array.isArray(request) ? request : [];
  if (typeof text !== "string" || !Array.isArray(values) || !values.every(isValue)) {
    throw malformedRequest();
  }
  // The protocol ends a statement's text at the first one.
  if (text.includes("\0")) {
    throw new HowdahError("STATEMENT_REFUSED", "A statement cannot hold a NUL character.");
  }
  const limit = Buffer.byteLength(text) > MAX_STATEMENT_BYTES
    ? `${MAX_STATEMENT_BYTES} bytes of text`
    : values.length > MAX_VALUES && `${MAX_VALUES} values`;
  if (!limit) return { text, values };
  const message = `The statement is over the limit of ${limit}. Pass many values as one array.`;
  throw new HowdahError("STATEMENT_TOO_LARGE", message);
}

function isValue(value: unknown): boolean {
  if (typeof value === "string" || value === null || Array.isArray(value)) return true;
  const { text, oid } = Object(value);
  return typeof text === "string" && (oid === OID.boolean || oid === OID.bytea);
}
