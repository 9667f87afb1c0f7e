import { ERROR_CODE } from "./protocol.ts";

/** What `ctx.error` makes: an error that is meant for the caller. */
export class Raised extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }

  /** Hono catches what its handlers throw, and answers with this. */
  getResponse(): Response {
    return Response.json({ error: this.message, code: this.code }, { status: 400 });
  }
}

export function raise(code: string, message: string = code): Raised {
  if (typeof code === "string" && ERROR_CODE.test(code)) return new Raised(code, message);
  throw new TypeError(
    "ctx.error takes a code of up to 64 letters, digits, dots, hyphens or underscores, such as " +
      "OUT_OF_STOCK, and then a message.",
  );
}
