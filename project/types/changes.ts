import { join } from "node:path";
import {
  buildClientSchema,
  buildSchema,
  findBreakingChanges,
  getIntrospectionQuery,
  type GraphQLSchema,
  type IntrospectionQuery,
} from "graphql";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import { decodeText } from "../../foundation/unicode_text.ts";
import type { CallService } from "../deploys/service.ts";
import { kindOf, readProjectFile } from "../files.ts";
import { LAYOUT } from "../layout.ts";
import type { Reporter } from "../reporter.ts";

/**
 * What `sdl` breaks for clients of the committed schema. That is the file in git, since `dev`
 * rewrites the one in the folder, which counts only if git has none.
 */
export async function breakingChanges(
  root: string,
  sdl: string,
  revision: string | undefined,
): Promise<{ against: string; changes: string[] }> {
  const committed = await readFromGit(root, revision ?? "HEAD");
  if (committed === undefined && (revision !== undefined || !hasSchemaFile(root))) {
    const message = revision === undefined
      ? `There is no ${LAYOUT.schema} to compare with: run "howdah types", and commit it.`
      : `Git has no ${LAYOUT.schema} at ${JSON.stringify(revision)}.`;
    throw new HowdahError("NO_SCHEMA", message);
  }
  const against = committed === undefined
    ? LAYOUT.schema
    : `${LAYOUT.schema} at ${revision ?? "HEAD"}`;
  const old = schemaOf(committed ?? await readProjectFile(root, LAYOUT.schema), against);
  return { against, changes: describeBreaks(old, buildSchema(sdl)) };
}

/** Warns if clients that were written against the folder's schema would fail on the service. */
export async function compareServedSchema(
  root: string,
  call: CallService,
  reporter: Reporter,
): Promise<void> {
  if (!hasSchemaFile(root)) return;
  try {
    const expected = schemaOf(await readProjectFile(root, LAYOUT.schema), LAYOUT.schema);
    const query = getIntrospectionQuery({ descriptions: false, inputValueDeprecation: true });
    const { data } = await call("POST", "/graphql", { query }) as { data?: IntrospectionQuery };
    const [first, ...others] = data ? describeBreaks(expected, buildClientSchema(data)) : [];
    if (first === undefined) return;
    reporter.warn(
      `The service's schema differs from ${LAYOUT.schema}: ${first.replace(/\.$/, "")}` +
        `${others.length > 0 ? `, and ${others.length} more` : ""}. Give the service the ` +
        `GRAPHQL_* settings of ${LAYOUT.env}, or run "howdah types" if the file is out of date.`,
    );
  } catch (error) {
    if (!(error instanceof HowdahError)) throw error;
    reporter.warn(`The service's schema was not compared with ${LAYOUT.schema}: ${error.message}`);
  }
}

function hasSchemaFile(root: string): boolean {
  return kindOf(join(root, LAYOUT.schema)) !== undefined;
}

/** Fields come first: a type that has gone with them says less. */
function describeBreaks(old: GraphQLSchema, now: GraphQLSchema): string[] {
  return findBreakingChanges(old, now)
    .toSorted((a, b) => Number(a.type === "TYPE_REMOVED") - Number(b.type === "TYPE_REMOVED"))
    .map(({ description }) => description);
}

function schemaOf(sdl: string, name: string): GraphQLSchema {
  try {
    return buildSchema(sdl);
  } catch (error) {
    throw new HowdahError(
      "INVALID_SDL",
      `${name} is no schema: ${messageOf(error).split("\n")[0]}`,
    );
  }
}

async function readFromGit(root: string, revision: string): Promise<string | undefined> {
  const args = ["cat-file", "blob", "--end-of-options", `${revision}:./${LAYOUT.schema}`];
  try {
    const { success, stdout } = await new Deno.Command("git", { args, cwd: root }).output();
    return success ? decodeText(stdout, LAYOUT.schema) : undefined;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}
