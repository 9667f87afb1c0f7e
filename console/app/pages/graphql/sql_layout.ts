const TOKEN = new RegExp(
  [
    String.raw`\bE'(?:\\[^]|[^'\\])*'|'[^']*'|"[^"]*"|/\*[^]*?\*/`,
    String.raw`\bis (?:not )?distinct from\b`,
    String.raw`\((?=(?:select|with|insert|update|delete) )|(?<inner>\()|\)`,
    String.raw` (?<clause>from|where|(?:left |cross )?join|(?:order|group) by|limit|returning)\b`,
  ].join("|"),
  "gi",
);

/** Breaks a one-line statement before its clauses and subqueries. Only white space changes. */
export function layOut(sql: string): string {
  /** For each open parenthesis, whether it holds a statement. */
  const open: boolean[] = [];
  const newLine = (): string => `\n${"  ".repeat(open.filter(Boolean).length)}`;
  return sql.replace(TOKEN, (token: string, inner?: string, clause?: string) => {
    if (clause) return open.at(-1) === false ? token : `${newLine()}${clause}`;
    if (token === ")") return open.pop() ? `${newLine()})` : token;
    if (token !== "(") return token;
    open.push(inner === undefined);
    return inner ?? `(${newLine()}`;
  });
}
