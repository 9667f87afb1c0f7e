import { fetcher } from "./fetcher.ts";

const ADVICE = `# Ctrl+Enter runs, Ctrl+Space completes.
# Make it a subscription to follow changes.
`;
const NO_TABLES = `# There is no table to query yet.
# Create one, then re-fetch the schema
# with the arrows at the lower left.
`;
const ROOTS = `{ __schema { queryType { fields {
  name args { name } type { ofType { kind ofType { ofType { name } } } } } } } }`;
const FIELDS = `query ($name: String!) { __type(name: $name) { fields {
  name args { name } type { kind ofType { kind } } } } }`;

interface Type {
  readonly kind?: string;
  readonly name?: string;
  readonly ofType?: Type | null;
}

interface Fields {
  readonly fields: readonly { name: string; args: readonly { name: string }[]; type: Type }[];
}

async function ask<Data>(query: string, variables?: object): Promise<Data | undefined> {
  return (await fetcher({ query, variables }) as { data?: Data }).data;
}

/** What a newcomer finds in the editor: a query that works on this database. */
export async function firstQuery(): Promise<string> {
  const roots = (await ask<{ __schema: { queryType: Fields } }>(ROOTS))?.__schema.queryType.fields;
  if (roots === undefined) return ADVICE;
  const root = roots.find(({ args, type }) =>
    type.ofType?.kind === "LIST" && args.some(({ name }) => name === "limit")
  );
  const name = root?.type.ofType?.ofType?.ofType?.name;
  if (!name) return NO_TABLES;
  const data = await ask<{ __type: Fields | null }>(FIELDS, { name });
  const columns = (data?.__type?.fields ?? [])
    .filter(({ args, type }) => args.length === 0 && (type.ofType ?? type).kind === "SCALAR")
    .filter(({ name }) => name !== "nodeId")
    .slice(0, 4).map(({ name }) => name).join("\n    ");
  return `${ADVICE}query {\n  ${root.name}(limit: 10) {\n    ${columns || "__typename"}\n  }\n}\n`;
}
