import {
  choice,
  integer,
  list,
  secret,
  type Setting,
  type Settings,
} from "../foundation/setting.ts";
import { HOST_RULE_FORMS, parseHostRule } from "./host_rules.ts";

export const TIMEOUT_MS = { min: 1, max: 3_600_000 };
export const MEMORY_MB = { min: 16, max: 16_384 };

/** `none` is the empty list, which an empty variable cannot say. */
function hostList<T extends readonly string[] | undefined>(
  fallback: T,
): Setting<readonly string[] | T> {
  const rules = list({ accepts: HOST_RULE_FORMS, parse: parseHostRule });
  return {
    accepts: `none, or ${rules.accepts}`,
    fallback,
    parse: (given) => given.toLowerCase() === "none" ? [] : rules.parse(given),
  };
}

export const RUNTIME_SETTINGS = {
  FUNCTION_ISOLATION: choice(["process", "thread"], "process"),
  FUNCTION_TIMEOUT_MS: integer(30_000, TIMEOUT_MS.min, TIMEOUT_MS.max),
  FUNCTION_MEMORY_MB: integer(128, MEMORY_MB.min, MEMORY_MB.max),
  FUNCTION_MAX_STREAM_MS: integer(900_000, 1, 604_800_000),
  FUNCTION_MAX_BODY_MB: integer(100, 1, 1_048_576),
  FUNCTION_MAX_WARM: integer(50, 1, 10_000),
  FUNCTION_MAX_COUNT: integer(500, 1, 10_000),
  FUNCTION_MAX_PENDING: integer(1000, 1, 100_000),
  FUNCTION_POOL_SIZE: integer(4, 1, 1000),
  FUNCTION_SPARE_HOSTS: integer(2, 0, 16),
  ALLOWED_HOSTS: hostList(undefined),
  // Where clouds hand out credentials: IPv4 link-local, and the IPv6 addresses of AWS and Google.
  // The sandbox always refuses IPv6 link-local, for which Deno's lists have no notation.
  DENIED_HOSTS: hostList<readonly string[]>([
    "169.254.0.0/16",
    "[fd00:ec2::254]",
    "[fd20:ce::254]",
  ]),
  SECRETS_KEY: secret(),
};

export type RuntimeSettings = Settings<typeof RUNTIME_SETTINGS>;
