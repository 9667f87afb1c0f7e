import { type ASTNode, GraphQLError, type GraphQLFormattedError } from "graphql";

export interface ApiErrorOptions {
  /** The HTTP status, where the failure is one of the request as a whole, such as 401 or 503. */
  status?: number;
  /** The operation had started to run, so the response has `data: null`. */
  executed?: boolean;
  node?: ASTNode;
  path?: readonly string[];
  /** Shown in `extensions` beside the code. */
  details?: Readonly<Record<string, unknown>>;
}

/** An error that a client may read. Anything else that is thrown is logged and hidden. */
export class ApiError extends GraphQLError {
  readonly code: string;
  readonly status: number | undefined;
  readonly executed: boolean;

  constructor(code: string, message: string, options: ApiErrorOptions = {}) {
    const { node, path, details } = options;
    super(message, { nodes: node, path, extensions: { code, ...details } });
    this.code = code;
    this.status = options.status;
    this.executed = options.executed ?? false;
  }
}

/** What a function threw with `ctx.error`. Its code is the function's own, and may be anything. */
export class FunctionError extends ApiError {}

/** Everything that validation found wrong with a document. */
export class InvalidDocument extends Error {
  constructor(readonly errors: readonly ApiError[]) {
    super(errors[0]?.message);
  }
}

/** Stands for a failure whose cause has been logged. */
export function maskedError(requestId: string | undefined, options?: ApiErrorOptions): ApiError {
  const message = "The operation failed. The service's log has the cause.";
  const details = { requestId };
  return new ApiError("INTERNAL_SERVER_ERROR", message, { ...options, status: 500, details });
}

export function badInput(message: string): ApiError {
  return new ApiError("BAD_USER_INPUT", message);
}

export function tooComplex(message: string): ApiError {
  return new ApiError("QUERY_TOO_COMPLEX", message);
}

export function tooManyValues(): ApiError {
  return tooComplex("The operation repeats too many large values (GRAPHQL_MAX_BODY_MB).");
}

/** A client's text as an error quotes it: in single quotes, and cut short when it is long. */
export function quoted(text: string): string {
  return `'${text.length > 200 ? `${text.slice(0, 200).toWellFormed()}…` : text}'`;
}

/** The body of a response that failed with `errors`. */
export function failureBody(
  errors: readonly ApiError[],
): { errors: GraphQLFormattedError[]; data?: null } {
  const body = { errors: errors.map((error) => error.toJSON()) };
  return errors[0]?.executed ? { ...body, data: null } : body;
}
