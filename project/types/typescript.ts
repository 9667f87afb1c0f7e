/** A property's name, in quotes if it needs them. */
export function keyOf(name: string): string {
  return /^[A-Za-z_]\w*$/.test(name) ? name : JSON.stringify(name);
}

export function unionOf(types: readonly string[]): string {
  return [...new Set(types)].join(" | ") || "never";
}

export function literalsOf(texts: readonly string[]): string {
  return unionOf(texts.map((text) => JSON.stringify(text)));
}

export function arrayOf(type: string): string {
  return type.includes(" | ") ? `(${type})[]` : `${type}[]`;
}

export interface Member {
  readonly name: string;
  readonly type: string;
  readonly optional?: boolean;
  readonly comment?: string | null;
}

/** An object type with a line for each member. */
export function objectType(members: readonly Member[]): string {
  const lines = members.flatMap(({ name, type, optional, comment }) => [
    ...comment ? [`/** ${comment.replace(/\s+/g, " ").replaceAll("*/", "*\\/")} */`] : [],
    `${keyOf(name)}${optional ? "?" : ""}: ${type};`,
  ]);
  return lines.length === 0 ? "{}" : `{\n${lines.join("\n").replace(/^/gm, "  ")}\n}`;
}

/** An interface whose members are in the order of their names, whatever order they came in. */
export function interfaceOf(name: string, comment: string, members: readonly Member[]): string {
  const sorted = members.toSorted((a, b) => a.name < b.name ? -1 : 1);
  return `/** ${comment} */\nexport interface ${name} ${objectType(sorted)}`;
}
