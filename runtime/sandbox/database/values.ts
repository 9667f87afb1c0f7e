import { OID, type SqlValue } from "./messages.ts";

/** Throws a `TypeError` that says which value cannot be sent. `index` counts from 0. */
export function sqlValueOf(value: unknown, index: number): SqlValue {
  try {
    return encode(value);
  } catch (error) {
    const cause = (error as Error).message.split("\n")[0];
    throw new TypeError(`Value ${index + 1} of the statement cannot be sent: ${cause}.`);
  }
}

function encode(value: unknown): SqlValue {
  if (typeof value === "string" || value === null) return value;
  if (typeof value === "number" || typeof value === "bigint") return String(value);
  if (typeof value === "boolean") return { text: String(value), oid: OID.boolean };
  if (value === undefined) throw new TypeError("it is undefined, and SQL's NULL is null");
  if (isBinary(value)) return { text: byteaOf(value), oid: OID.bytea };
  const json = jsonOf(value);
  // A Date or a URL is one piece of text.
  return Array.isArray(value) || json.startsWith('"') ? JSON.parse(json) : json;
}

/** Like `JSON.stringify`, but it takes a bigint and bytes, and refuses what it would lose. */
export function jsonOf(value: unknown): string {
  const json = JSON.stringify(value, function (this: Record<string, unknown>, key, converted) {
    const given = this[key];
    if (typeof converted === "bigint") return String(converted);
    if (typeof converted === "number" && !Number.isFinite(converted)) return String(converted);
    if (typeof given !== "object" || given === null) return converted;
    if (isBinary(given)) return byteaOf(given);
    if (given instanceof Date && converted === null) throw new TypeError("the Date is not valid");
    if (given instanceof Promise) {
      throw new TypeError("it is a promise, or another statement, and these cannot be nested");
    }
    const lossy = [Map, Set, Blob, ReadableStream].find((kind) => converted instanceof kind);
    if (lossy !== undefined) throw new TypeError(`a ${lossy.name} has no JSON`);
    return converted;
  });
  if (json === undefined) throw new TypeError(`a ${typeof value} has no JSON`);
  return json;
}

function isBinary(value: unknown): value is ArrayBuffer | ArrayBufferView {
  return value instanceof ArrayBuffer || ArrayBuffer.isView(value);
}

function byteaOf(value: ArrayBuffer | ArrayBufferView): string {
  const bytes = value instanceof ArrayBuffer
    ? new Uint8Array(value)
    : new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return `\\x${bytes.toHex()}`;
}
