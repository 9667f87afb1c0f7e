import stripJsonComments from "strip-json-comments";
import { z } from "zod";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import { suggest } from "../../foundation/suggest.ts";
import { lineAt, objectOf, readProjectFile, writeIfChanged } from "../files.ts";
import { LAYOUT } from "../layout.ts";

/** The runtime's own rules for a deploy, so that howdah.json takes exactly what the service does. */
export interface DeployRules {
  readonly schema: z.ZodObject;
  /** Throws what the service would answer. Gives the options in the form that it keeps. */
  read(request: Request): Promise<{ options: object }>;
}

/** A function's entry in howdah.json. Only the fields that a project itself reads are named. */
export interface FunctionEntry {
  readonly secrets?: readonly string[] | null;
  readonly graphql?: string | null;
  readonly roles?: readonly string[] | null;
  readonly database?: boolean | null;
  readonly on?: readonly { table: string; operations?: readonly string[] | null }[] | null;
  readonly [field: string]: unknown;
}

export type Manifest = ReadonlyMap<string, FunctionEntry>;

const FROM_FILES = ["id", "code", "sourceMap", "sources"];
const SECRETS_RULE = 'must list names, such as ["PAYMENT_KEY"]: the environment has their values';

/** The deploy fields that an entry holds as they are sent. */
export function optionFields({ schema }: DeployRules): string[] {
  return Object.keys(schema.shape).filter((name) => ![...FROM_FILES, "secrets"].includes(name));
}

export async function readManifest(root: string, rules: DeployRules): Promise<Manifest> {
  const given = parseJson(await readProjectFile(root, LAYOUT.manifest));
  checkKeys(given, jsonSchemaOf(rules), []);
  const issue = schemaOf(rules).safeParse(given).error?.issues[0];
  if (issue !== undefined) throw manifestError(issue.path, issue.message);
  return new Map(Object.entries(objectOf(objectOf(given).functions)) as [string, FunctionEntry][]);
}

/** Writes the JSON Schema to where howdah.json's `$schema` points, so an editor needs no network. */
export async function writeManifestSchema(root: string, rules: DeployRules): Promise<void> {
  await writeIfChanged(root, `${LAYOUT.home}/.gitignore`, "*\n");
  const text = `${JSON.stringify(jsonSchemaOf(rules), null, 2)}\n`;
  await writeIfChanged(root, LAYOUT.manifestSchema, text);
}

export function manifestError(path: readonly PropertyKey[], fault: string): HowdahError {
  const place = path.map((key) => typeof key === "number" ? `[${key}]` : `.${String(key)}`).join(
    "",
  );
  const subject = place === "" ? "" : `${place.slice(1)}${/^(must|has) /.test(fault) ? "" : ":"} `;
  const message = `${LAYOUT.manifest}: ${subject}${fault.replace(/\.$/, "")}.`;
  return new HowdahError("INVALID_MANIFEST", message);
}

function schemaOf(rules: DeployRules): z.ZodType {
  const { shape } = rules.schema;
  const isName = (name: string): boolean => z.safeParse(shape.secrets, { [name]: "" }).success;
  const entry = z.strictObject({
    ...Object.fromEntries(optionFields(rules).map((name) => [name, shape[name]])),
    secrets: z.array(z.string(SECRETS_RULE).refine(isName, SECRETS_RULE), SECRETS_RULE).nullish()
      .describe("Names of environment variables. One that is not set keeps its stored value"),
    graphql: z.string("must be text").nullish()
      .describe("SDL that adds root fields, or the path of a .graphql file that holds it"),
  }, "must be an object");
  return z.strictObject({
    $schema: z.string().optional(),
    functions: z.record(z.string(), entry, "must be an object").optional()
      .describe("Settings by function. A field that is left out is cleared at the next deploy"),
  }, "must be an object");
}

function jsonSchemaOf(rules: DeployRules): object {
  const schema = z.toJSONSchema(schemaOf(rules), { target: "draft-7", io: "input" });
  // VS Code reads the last two.
  return { title: "A Howdah project", ...schema, allowComments: true, allowTrailingCommas: true };
}

/** Comments and trailing commas are allowed. A key that comes twice is not. */
function parseJson(source: string): unknown {
  const text = stripJsonComments(source, { trailingCommas: true });
  const fault = (offset: number | undefined, cause: string): HowdahError => {
    const line = offset === undefined ? "" : `:${lineAt(text, offset)}`;
    return new HowdahError("INVALID_MANIFEST", `${LAYOUT.manifest}${line}: ${cause}.`);
  };
  // Read as `{}`, a file that has lost its content would clear every function's settings.
  if (text.trim() === "") throw fault(undefined, "the file is empty: write {} for no settings");
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const [cause, position] = messageOf(error).split(/ (?:in JSON )?at position (\d+)/);
    // For an unexpected word, V8 quotes the text around it and gives no position.
    const stray = /[^\s{}[\]:,"\d.eE+-]/
      .exec(
        text.replace(/"(?:[^"\\\n]|\\.)*"|\b(true|false|null)\b/g, (all) => " ".repeat(all.length)),
      );
    const brief = cause!.replace(/, (\.\.\.)?".*/s, "");
    throw fault(position ? Number(position) : stray?.index, `this is not valid JSON: ${brief}`);
  }
  const open: Set<string>[] = [];
  for (const token of text.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/g)) {
    if (token[0] === "{") open.push(new Set());
    else if (token[0] === "}") open.pop();
    else if (token[2] !== undefined) {
      if (open.at(-1)!.has(token[1]!)) throw fault(token.index, `${token[1]} is given twice`);
      open.at(-1)!.add(token[1]!);
    }
  }
  return value;
}

/** Throws for the first key, at any depth, that the JSON Schema does not know. */
function checkKeys(value: unknown, schema: unknown, path: readonly PropertyKey[]): void {
  if (typeof value !== "object" || value === null) return;
  const { anyOf, items, properties, additionalProperties } = objectOf(schema);
  if (Array.isArray(anyOf)) return anyOf.forEach((each) => checkKeys(value, each, path));
  if (Array.isArray(value)) {
    return value.forEach((item, index) => checkKeys(item, items, [...path, index]));
  }
  const known = Object.keys(objectOf(properties));
  for (const [key, inner] of Object.entries(value)) {
    if (properties !== undefined && !known.includes(key)) {
      const hint = suggest(key, known) || `: use one of ${known.join(", ")}`;
      throw manifestError(path, `has the unknown key ${JSON.stringify(key.slice(0, 64))}${hint}`);
    }
    checkKeys(inner, properties ? objectOf(properties)[key] : additionalProperties, [...path, key]);
  }
}
