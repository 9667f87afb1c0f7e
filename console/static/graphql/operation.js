const TOKEN = /"""(?:\\"""|[^])*?"""|"(?:\\.|[^"\\\n])*"|#.*|\w+|[(){}]/g;

/** Reads the text, since the syntax tree that GraphiQL passes lags behind the last keystrokes. */
export function isSubscription({ query, operationName }) {
  let depth = 0;
  let words = [];
  for (const [token] of query.matchAll(TOKEN)) {
    if (token === "{" && depth === 0) {
      const [kind, name] = words;
      const chosen = kind !== "fragment" && (!operationName || name === operationName);
      if (chosen) return kind === "subscription";
      words = [];
    }
    if ("({".includes(token)) depth++;
    else if (")}".includes(token)) depth--;
    else if (depth === 0 && /^\w/.test(token)) words.push(token);
  }
  return false;
}
