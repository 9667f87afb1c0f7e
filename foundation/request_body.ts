import { Buffer } from "node:buffer";
import type { z } from "zod";
import { HowdahError, messageOf } from "./error.ts";

/** Reads a whole body. Throws `BODY_TOO_LARGE` (413) as soon as it is known to pass `limit`. */
export async function readBody(request: Request, limit: number): Promise<Uint8Array> {
  const declared = request.headers.get("content-length");
  // `has` would make Deno copy every header of the request, which `get` does not.
  if (declared !== null && request.headers.get("transfer-encoding") === null) {
    if (Number(declared) > limit) throw tooLarge(limit);
    return await request.bytes();
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    size += chunk.length;
    if (size > limit) throw tooLarge(limit);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

const UTF8 = new TextDecoder("utf-8", { fatal: true });

/** Decodes UTF-8, or throws `INVALID_ENCODING`: replacing bad bytes would change the data. */
export function decodeBody(bytes: Uint8Array): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    throw new HowdahError("INVALID_ENCODING", "The request body is not valid UTF-8.");
  }
}

/** Reads a JSON body that fits `schema`; an empty one counts as `{}`. Throws a 400 or a 413. */
export async function readJson<T>(
  request: Request,
  schema: z.ZodType<T>,
  limit: number,
): Promise<T> {
  const text = decodeBody(await readBody(request, limit));
  try {
    return validate(schema, text.trim() === "" ? {} : JSON.parse(text));
  } catch (error) {
    throw error instanceof SyntaxError ? malformedJson(error) : error;
  }
}

/** Throws `INVALID_REQUEST`, naming the first field that does not fit. */
export function validate<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { path = [], message = "Invalid input" } = result.error.issues[0] ?? {};
  throw new HowdahError("INVALID_REQUEST", path.length ? `${path.join(".")}: ${message}` : message);
}

/** The error for what `JSON.parse` threw. V8 quotes the text, which may hold a password. */
export function malformedJson(error: unknown): HowdahError {
  const cause = messageOf(error).replace(/,? ?(\.\.\.)?".* is not valid JSON$/s, "");
  const detail = cause === "" ? "" : `: ${cause}`;
  return new HowdahError("MALFORMED_JSON", `The request body is not valid JSON${detail}.`);
}

function tooLarge(limit: number): HowdahError {
  const message = `The request body is larger than the limit of ${limit} bytes.`;
  return new HowdahError("BODY_TOO_LARGE", message, { status: 413 });
}
