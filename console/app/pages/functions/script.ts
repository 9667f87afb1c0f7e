export interface RowEvent {
  readonly table: string;
  readonly operations?: readonly string[] | null;
  readonly columns?: readonly string[] | null;
}

/** The fields of a deploy, besides its id, code and secrets. */
export interface Options {
  readonly hookType: readonly string[];
  readonly projectId: string | null;
  readonly schedule: string | null;
  readonly catchUp: boolean;
  readonly basePath: string | null;
  readonly timeoutMs: number | null;
  readonly memoryMb: number | null;
  readonly allowedHosts: readonly string[] | null;
  readonly public: boolean;
  readonly roles: readonly string[] | null;
  readonly database: boolean;
  readonly runAs: string | null;
  readonly graphql: string | null;
  readonly on: readonly RowEvent[] | null;
  readonly retries: number | null;
  readonly concurrency: number | null;
  readonly ordered: boolean;
}

/** A line of `/scripts`. */
export interface Summary extends Partial<Options> {
  readonly id: string;
  readonly version: number;
  readonly invocations: number;
}

/** The answer of `/scripts/{id}`, or the template of a new function. */
export interface Script extends Partial<Options> {
  readonly version?: number;
  readonly code: string;
  /** The files of a bundle, as they were written. */
  readonly sources?: Readonly<Record<string, string>>;
  readonly secretNames?: readonly string[];
}

/** What calls a function besides the administrator, in a word or two each. */
export function traitsOf(options: Partial<Options>): string[] {
  return [
    options.public && "public",
    options.roles?.join(", "),
    options.graphql && "GraphQL",
    options.on?.length && "row events",
    options.schedule && "scheduled",
    options.hookType?.length && "hook",
  ].filter((trait): trait is string => Boolean(trait));
}
