import { z } from "zod";
import type { Caller } from "../../callers/mod.ts";
import { HowdahError } from "../../foundation/error.ts";
import { decodeBody, malformedJson, readBody } from "../../foundation/request_body.ts";
import type { GraphqlRequest } from "../compiler.ts";
import { ApiError } from "../errors.ts";
import { type GraphqlSettings, MB } from "../settings.ts";
import { parseExactJson } from "../values/json.ts";
import { isRawObject, type Raw, type RawObject } from "../values/raw.ts";
import type { TrustedDocuments } from "./trusted_documents.ts";

export function badRequest(message: string, status = 400): ApiError {
  return new ApiError("BAD_REQUEST", message, { status });
}

/** The JSON of a GET or POST request, as the GraphQL-over-HTTP specification describes it. */
export async function readPayload(request: Request, settings: GraphqlSettings): Promise<Raw> {
  const json = (text: string): Raw => parseExactJson(text, settings.GRAPHQL_MAX_TOKENS);
  try {
    if (request.method === "GET") {
      const search = new URL(request.url).searchParams;
      const entries = [...search].map(([name, text]) => {
        const isJson = name === "variables" || name === "extensions";
        return [name, isJson ? json(text || "null") : text];
      });
      return Object.fromEntries(entries);
    }
    checkContentType(request.headers.get("content-type"));
    return json(decodeBody(await readBody(request, settings.GRAPHQL_MAX_BODY_MB * MB)));
  } catch (error) {
    const known = error instanceof SyntaxError ? malformedJson(error) : error;
    if (known instanceof ApiError) throw known;
    if (!(known instanceof HowdahError)) throw badRequest("The request body could not be read.");
    throw new ApiError(known.code, known.message, { status: known.status });
  }
}

/** A form on another site cannot send this type, so it cannot post a mutation. */
function checkContentType(type: string | null): void {
  if (type === "application/json") return;
  if (/^application\/json\s*(;\s*charset="?utf-?8"?\s*)?;?$/i.test(type ?? "")) return;
  throw badRequest("Send the request as Content-Type: application/json, in UTF-8.", 415);
}

const object = (name: string): z.ZodType =>
  z.record(z.string(), z.unknown(), `${name} must be an object.`).nullish();

export const GRAPHQL_BODY = z.object({
  query: z.string("The request needs a query, as a string."),
  operationName: z.string("operationName must be a string.").nullish(),
  variables: object("variables"),
  extensions: object("extensions"),
}, "The request must be one JSON object with a query.");

/** The usual body is let through by hand, which is far quicker. */
function checkBody(body: unknown): z.infer<typeof GRAPHQL_BODY> {
  const isUsual = isRawObject(body) && typeof body.query === "string" &&
    typeof (body.operationName ?? "") === "string" && isRawObject(body.variables ?? body) &&
    body.extensions === undefined;
  if (isUsual) return body as z.infer<typeof GRAPHQL_BODY>;
  const { data, error } = GRAPHQL_BODY.safeParse(body);
  if (error) throw badRequest(error.issues[0]!.message);
  return data;
}

/** One operation of a request, with its document looked up if it came as an id. */
export function checkRequest(
  payload: unknown,
  caller: Caller,
  trusted: TrustedDocuments | undefined,
): GraphqlRequest {
  const stored = isRawObject(payload) && !payload.query ? lookUp(payload, trusted) : undefined;
  const data = checkBody(
    stored === undefined ? payload : { ...payload as RawObject, query: stored },
  );
  if (trusted && caller.restricted && stored === undefined && !trusted.includes(data.query)) {
    const message = "This document is not among the trusted ones (GRAPHQL_TRUSTED_DOCUMENTS).";
    throw new ApiError("FORBIDDEN", message, { status: 403 });
  }
  const variables = (data.variables ?? {}) as RawObject;
  return { query: data.query, operationName: data.operationName || undefined, variables };
}

/** The document that a request names by its id, in the spelling of Apollo, urql, Relay or graphql-ws. */
function lookUp(payload: RawObject, trusted: TrustedDocuments | undefined): string | undefined {
  const persisted = isRawObject(payload.extensions) ? payload.extensions.persistedQuery : undefined;
  const id = (isRawObject(persisted) ? persisted.sha256Hash ?? "" : persisted) ??
    payload.documentId ?? payload.doc_id;
  if (id === undefined || id === null) return undefined;
  // Apollo Client and urql know these messages, and send the text next.
  if (!trusted) throw new ApiError("PERSISTED_QUERY_NOT_SUPPORTED", "PersistedQueryNotSupported");
  const text = typeof id === "string" ? trusted.withId(id) : undefined;
  if (text === undefined) throw new ApiError("PERSISTED_QUERY_NOT_FOUND", "PersistedQueryNotFound");
  return text;
}

export const JSON_TYPE = "application/json; charset=utf-8";
export const GRAPHQL_TYPE = "application/graphql-response+json; charset=utf-8";

/** The media type that the client prefers, or `undefined` if it takes neither. */
export function responseType(accept: string | null): string | undefined {
  if (!accept || accept === "*/*" || accept === "application/json") return JSON_TYPE;
  let best: { type: string; quality: number } | undefined;
  for (const range of accept.toLowerCase().split(",")) {
    const name = range.split(";", 1)[0]!.trim();
    const quality = Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
    const plain = name === "application/json" || name === "application/*" || name === "*/*";
    if (!plain && name !== "application/graphql-response+json") continue;
    if (quality > (best?.quality ?? 0)) best = { type: plain ? JSON_TYPE : GRAPHQL_TYPE, quality };
  }
  return best?.type;
}
