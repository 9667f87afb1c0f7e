export interface GraphqlRequest {
  readonly query: string;
  readonly variables?: unknown;
  readonly operationName?: string | null;
}

export interface Operation {
  /** `query`, `mutation` or `subscription`. */
  readonly kind: string;
  readonly name: string | undefined;
}

const TOKEN = /"""(?:\\"""|[^])*?"""|"(?:\\.|[^"\\\n])*"|#.*|@?\w+|[(){}]/g;

/** Reads the text, since the syntax tree that GraphiQL passes lags behind the last keystrokes. */
export function operationsIn(query: string): Operation[] {
  const operations: Operation[] = [];
  let depth = 0;
  let words: string[] = [];
  for (const [token] of query.matchAll(TOKEN)) {
    if (token === "{" && depth === 0) {
      const [kind = "query", name] = words;
      if (kind !== "fragment") operations.push({ kind, name });
      words = [];
    }
    if ("({".includes(token)) depth++;
    else if (")}".includes(token)) depth--;
    else if (depth === 0 && /^\w/.test(token)) words.push(token);
  }
  return operations;
}

export function isSubscription({ query, operationName }: GraphqlRequest): boolean {
  const chosen = operationsIn(query).find(({ name }) => !operationName || name === operationName);
  return chosen?.kind === "subscription";
}
