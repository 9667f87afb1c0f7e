import { Buffer } from "node:buffer";
import { z } from "zod";
import { HowdahError } from "../../foundation/error.ts";
import { validate } from "../../foundation/request_body.ts";
import { MAX_BODY_BYTES } from "../sandbox/protocol.ts";
import { ColumnTypes } from "./column_types.ts";
import { malformedRequest, resultTooLarge } from "./errors.ts";
import { runStatement } from "./run_statement.ts";
import type { CallServices, ServiceCall } from "./services.ts";

const graphqlCall = z.object({ document: z.string("must be text"), variables: z.string() });
const jobRequest = z.object({
  id: z.string("must be the id of a function"),
  data: z.string(),
  runAt: z.number().pipe(z.coerce.date()).optional(),
  key: z.string("must be text").optional(),
});
const decoder = new TextDecoder();

/** Does what a Worker asks for within a transaction, trusting nothing of the request. */
export class Operations {
  readonly services: CallServices = {};
  readonly #types = new ColumnTypes();

  /** Resolves with JSON text. */
  async perform(operation: string, body: Uint8Array, call: ServiceCall): Promise<string> {
    const request = parse(body);
    if (operation === "sql") return await runStatement(request, call, this.#types);
    const { graphql, enqueue } = this.services;
    if (operation === "enqueue" && enqueue) {
      return JSON.stringify(await enqueue(validate(jobRequest, request), call) ?? null);
    }
    if (operation === "graphql" && graphql) {
      const data = await graphql(validate(graphqlCall, request), call);
      if (Buffer.byteLength(data) <= MAX_BODY_BYTES) return data;
      // A mutation has written by now.
      throw call.transaction.abort(resultTooLarge());
    }
    const message = `ctx.${operation.slice(0, 16)} is not available.`;
    throw new HowdahError("NOT_AVAILABLE", message, { status: 503 });
  }
}

function parse(body: Uint8Array): unknown {
  try {
    return JSON.parse(decoder.decode(body));
  } catch {
    throw malformedRequest();
  }
}
