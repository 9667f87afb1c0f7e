import { LAYOUT } from "../layout.ts";
import start from "./start.sql" with { type: "text" };

const MANIFEST = `{
  "$schema": "./${LAYOUT.manifestSchema}",
  "functions": {
    "hello": { "roles": ["member"], "database": true }
  }
}
`;

const SEED = `-- Data for development. \`howdah dev\` loads it once, and again after --reset.
insert into notes (owner, body, published) values
  ('ada', 'Everyone can read this note.', true),
  ('ada', 'Only Ada can read this one.', false);
`;

const HELLO = `import type { Handler } from "./_generated.ts";

// Statements run as the caller, so row security decides which notes are counted.
export const handler: Handler<"hello"> = async (_data, ctx) => {
  const [{ notes }] = await ctx.sql\`select count(*)::int as notes from notes\`;
  return { hello: ctx.caller?.claims.sub ?? "administrator", notes };
};
`;

export const ENV_EXAMPLE =
  `# Settings and secrets for \`howdah dev\`. Git ignores .env. Commit .env.example, without the values
# of secrets: dev makes .env from it in a fresh checkout. Production reads neither file, so give
# the service there the same settings, with secrets of its own.

# The administrator's secret, which the console asks for.
RUNTIME_SECRET=
# Verifies callers' tokens. \`howdah token\` signs with it.
JWT_SECRET=
# The roles that a token may have, and the role of a request without a token.
JWT_ROLES=member
GRAPHQL_ANON_ROLE=visitor
# JavaScript rounds whole numbers above 2^53, so GraphQL serves bigint as text.
GRAPHQL_TYPES_AS_TEXT=bigint
`;

export const GITIGNORE = `${LAYOUT.env}\n${LAYOUT.home}/\nnode_modules/\n`;

/** The files that make a working project together, by path. */
export const STARTER: Readonly<Record<string, string>> = {
  [`${LAYOUT.migrations}/0001_start.sql`]: start,
  [LAYOUT.seed]: SEED,
  [`${LAYOUT.functions}/hello.ts`]: HELLO,
  // Last, since it marks the folder as a project: an init that was cut off is finished by the next.
  [LAYOUT.manifest]: MANIFEST,
};

/** For a folder that has migrations of its own, which the starter's files would not fit. */
export const BARE_MANIFEST = MANIFEST.replace(/\{\n {4}"hello".*\n {2}\}/, "{}");
