import { z } from "zod";
import { HowdahError } from "../../foundation/error.ts";
import { readJson, validate } from "../../foundation/request_body.ts";
import { checkSchedule } from "../../foundation/schedule.ts";
import { DEFAULT_OPTIONS, type Files, type FunctionOptions } from "../definition.ts";
import { HOOK_EVENTS } from "../events.ts";
import { HOST_RULE_FORMS, parseHostRule } from "../host_rules.ts";
import type { Secrets } from "../store/secret_box.ts";
import { MEMORY_MB, TIMEOUT_MS } from "../settings.ts";
import { checkSize } from "./check_size.ts";
import { DATABASE_FIELD_TYPES, DATABASE_FIELDS, rowTriggerOf } from "./database_fields.ts";
import {
  MAX_CODE_BYTES,
  MAX_DEPLOY_BYTES,
  MAX_SOURCE_MAP_BYTES,
  MAX_SOURCES_BYTES,
} from "./limits.ts";
import { checkSecretsSize, secretsSchema } from "./secrets_request.ts";
import { ignorableFields } from "./unknown_fields.ts";
import { wholeNumber } from "./whole_number.ts";

const MAX_ALLOWED_HOSTS = 100;

const ID = /^(?!\.+$)[A-Za-z0-9_.-]{1,128}$/;
const ID_RULE = "must be 1 to 128 letters, digits, dots, hyphens or underscores, and not only dots";
const BASE_PATH = /^(\/(?!(\.|%2e)+(\/|$))[\w.~!$&'()*+,;=:@%-]+)*\/?$/i;
const BASE_PATH_RULE = "must be a path of up to 256 characters, such as /hello";
const EVENT_RULE = `must be ${HOOK_EVENTS.join(", ")} or custom, or a list of them`;
const event = z.enum([...HOOK_EVENTS, "custom"], EVENT_RULE);

export const projectIdSchema = z.string("must be given, as text").min(1, "must not be empty")
  .max(256, "must be at most 256 characters").regex(
    /^[^\p{Cc}\p{Cs}]*$/u,
    "must hold only printable characters",
  );

const LATER_FIELDS = {
  basePath: z.string(),
  sourceMap: z.string().regex(/^\s*\{/),
  sources: z.record(z.string(), z.string()),
  ...DATABASE_FIELD_TYPES,
};

export const deploySchema = z.object({
  id: z.string(ID_RULE).regex(ID, ID_RULE),
  code: z.string("must be text").describe("JavaScript or TypeScript, up to 10 MiB"),
  hookType: z.union([event, z.array(event)], EVENT_RULE).nullish()
    .describe("The events that call the function; custom means none"),
  projectId: projectIdSchema.nullish().describe("Fire as a hook only for this project"),
  secrets: secretsSchema.nullish().describe("Replaces all of the function's secrets"),
  allowedHosts: z.array(z.string()).max(MAX_ALLOWED_HOSTS).nullish()
    .describe("The only hosts that the function may reach, within ALLOWED_HOSTS"),
  timeoutMs: wholeNumber(TIMEOUT_MS).nullish(),
  memoryMb: wholeNumber(MEMORY_MB).nullish(),
  schedule: z.string().max(256).regex(/^[\t -~]*$/, "must be a cron line").nullish().describe(
    "A cron line",
  ),
  public: z.boolean("must be true or false").nullish().describe("Callable without the secret"),
  basePath: LATER_FIELDS.basePath.max(256, BASE_PATH_RULE).regex(BASE_PATH, BASE_PATH_RULE)
    .nullish().describe("Put in front of the path of the function's request"),
  ...DATABASE_FIELDS,
  sourceMap: LATER_FIELDS.sourceMap.nullish().describe("The source map of the code, as JSON text"),
  sources: LATER_FIELDS.sources.nullish().describe("The files that were bundled, by path"),
});

/** A deploy that has been checked. What it leaves out keeps the value of the current version. */
export interface DeployRequest {
  readonly id: string;
  /** The source map and the sources keep their value only if the code is the same. */
  readonly files: Pick<Files, "code"> & Partial<Files>;
  readonly options: Partial<FunctionOptions>;
  readonly secrets: Secrets | undefined;
  /** The fields that mean nothing here. */
  readonly ignored: readonly string[];
}

export function isFunctionId(text: string): boolean {
  return ID.test(text);
}

/** Throws a 400 or a 413 that names the field at fault. */
export async function readDeployRequest(request: Request): Promise<DeployRequest> {
  const body = await readJson(request, z.unknown(), MAX_DEPLOY_BYTES);
  const required = Object(body) as { id?: unknown; code?: unknown };
  if (!required.id || !required.code) {
    throw new HowdahError("INVALID_REQUEST", "Missing id or code");
  }
  const ignored = ignorableFields(required, Object.keys(deploySchema.shape), LATER_FIELDS);
  const ours = Object.entries(required).filter(([name]) => !ignored.includes(name));
  const { id, code, sourceMap, sources, secrets, hookType, allowedHosts, basePath, ...plain } =
    validate(deploySchema, Object.fromEntries(ours));
  const files = {
    code: fileOf("The code", code.replace(/^\uFEFF/, ""), MAX_CODE_BYTES)!,
    ...sourceMap !== undefined &&
      { sourceMap: fileOf("The source map", sourceMap, MAX_SOURCE_MAP_BYTES) },
    ...sources !== undefined &&
      {
        sources: fileOf(
          "The set of sources",
          sources && JSON.stringify(sources),
          MAX_SOURCES_BYTES,
        ),
      },
  };
  checkSecretsSize(secrets ?? {});
  if (typeof plain.schedule === "string") checkSchedule(plain.schedule);
  const given = {
    ...plain,
    roles: plain.roles && [...new Set(plain.roles)].sort(),
    graphql: plain.graphql?.trim() === "" ? null : plain.graphql,
    on: plain.on && plain.on.map(rowTriggerOf),
    basePath: typeof basePath === "string" ? basePath.replace(/\/$/, "") || null : basePath,
    hookType: hookType && HOOK_EVENTS.filter((name) => [hookType].flat().includes(name)),
    allowedHosts: allowedHosts && [...new Set(allowedHosts.map(hostRule))].sort(),
  };
  const options = Object.entries(given)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, value ?? DEFAULT_OPTIONS[name as keyof FunctionOptions]]);
  return {
    id,
    files,
    options: Object.fromEntries(options),
    secrets: secrets === null ? {} : secrets,
    ignored,
  };
}

function fileOf(what: string, text: string | null, limit: number): Uint8Array | null {
  if (text === null) return null;
  checkSize("CODE_TOO_LARGE", what, text, limit);
  return new TextEncoder().encode(text);
}

function hostRule(text: string): string {
  const rule = parseHostRule(text);
  if (rule !== undefined) return rule;
  const given = JSON.stringify(text.slice(0, 256));
  throw new HowdahError("INVALID_REQUEST", `allowedHosts: ${given} is not ${HOST_RULE_FORMS}`);
}
