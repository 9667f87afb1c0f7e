import type { TransactionPool } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import type { FieldFunction, FunctionHost, Graphql } from "../graphql/mod.ts";
import { type CallableFunction, RaisedError, type Runtime } from "../runtime/mod.ts";

/** The runtime, as GraphQL sees it. */
export function functionHost(runtime: Runtime, pool: TransactionPool): FunctionHost {
  const decoder = new TextDecoder();
  return {
    watch: (listener) => runtime.watch((functions) => listener(withFields(functions))),
    read: async () => withFields(await runtime.freshFunctions()),
    transaction: (options) => pool.transaction(options),
    invoke: async (id, invocation) =>
      decoder.decode((await runtime.invoke(id, invocation)).body) || "null",
    isRaised: (error) => error instanceof RaisedError,
  };
}

/** Gives GraphQL its say in deploys, and functions their `ctx.graphql`. */
export function connectGraphql(runtime: Runtime, graphql: Promise<Graphql | undefined>): void {
  runtime.provide({
    graphql: async (request, call) => (await graphql)!.functions.run({ ...request, ...call }),
  });
  runtime.addParticipant(async ({ id, options, previous, warn }, store) => {
    const sdl = options?.graphql ?? undefined;
    if (sdl === undefined && (previous?.graphql ?? null) === null) return void await store();
    const functions = (await graphql)?.functions;
    if (functions) return await functions.change({ id, sdl, warn }, store);
    if (sdl === undefined) return void await store();
    throw new HowdahError("NO_DATABASE", "graphql needs a database, and DATABASE_URL is not set.");
  });
}

function withFields(functions: readonly CallableFunction[]): FieldFunction[] {
  return functions.flatMap(({ id, current: { options } }) =>
    options.graphql === null
      ? []
      : { id, sdl: options.graphql, roles: options.roles, public: options.public }
  );
}
