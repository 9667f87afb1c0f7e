import { InvalidArgumentError } from "commander";
import { SignJWT } from "jose";
import { CALLER_SETTINGS, type CallerSettings, claimPath } from "../callers/mod.ts";
import { invalidSetting, readSettings } from "../foundation/setting.ts";
import { developmentEnvironment, isProject } from "../project/mod.ts";
import { createCommand } from "./command.ts";
import { say, warn } from "./output.ts";

const SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

interface Flags {
  role: string;
  sub?: string;
  claim?: Record<string, unknown>;
  expires?: number;
}

export async function run(args: string[]): Promise<number> {
  const { role, sub, claim, expires = SECONDS.h! } = createCommand(
    "token",
    "Print a token for trying things, signed with JWT_SECRET from the environment or from a " +
      "project's .env. Real users get theirs from an identity provider.",
  )
    .requiredOption("--role <role>", "the database role that its requests run as")
    .option("--sub <subject>", "who it stands for, which auth.uid() returns")
    .option("--claim <name=value>", "another claim, as text or JSON; can be repeated", addClaim)
    .option("--expires <time>", "how long it lasts, such as 90s, 15m or 7d (default: 1h)", seconds)
    .parse(args, { from: "user" }).opts<Flags>();
  const shell = Deno.env.toObject();
  const environment = isProject(".") ? await developmentEnvironment(".", shell) : shell;
  const settings = readSettings(CALLER_SETTINGS, environment);
  const { JWT_SECRET, JWT_ROLES } = settings;
  if (JWT_SECRET === undefined) {
    throw invalidSetting("JWT_SECRET must be set, in the environment or in a project's .env.");
  }
  if (JWT_ROLES.length > 0 && !JWT_ROLES.includes(role)) {
    warn(`JWT_ROLES does not list ${role}, so the service will not give this token that role.`);
  }
  const iat = Math.floor(Date.now() / 1000);
  const claims = { ...expectedClaims(settings, role), sub, iat, exp: iat + expires, ...claim };
  const token = new SignJWT(claims).setProtectedHeader({ alg: "HS256", typ: "JWT" });
  say(await token.sign(new TextEncoder().encode(JWT_SECRET)));
  return 0;
}

/** The role where the service looks for it, and an issuer and audience that it accepts. */
function expectedClaims(settings: CallerSettings, role: string): object {
  const first = (list: string | undefined): string | undefined => list?.split(",")[0]?.trim();
  const withRole = claimPath(settings.JWT_ROLE_CLAIM)
    .reduceRight<unknown>((inner, name) => ({ [name]: inner }), role);
  return {
    iss: first(settings.JWT_ISSUER),
    aud: first(settings.JWT_AUDIENCE),
    ...withRole as object,
  };
}

function addClaim(given: string, earlier: Flags["claim"]): Flags["claim"] {
  const [, name, text] = /^([^=]+)=(.*)$/s.exec(given) ?? [];
  if (name === undefined) throw new InvalidArgumentError("It must be name=value.");
  try {
    const value: unknown = JSON.parse(text!);
    // A number that JavaScript would round, or spell another way, stays text.
    return { ...earlier, [name]: typeof value === "number" && `${value}` !== text ? text : value };
  } catch {
    return { ...earlier, [name]: text };
  }
}

function seconds(given: string): number {
  const [, count, unit] = /^([1-9]\d{0,8})([smhd])$/.exec(given) ?? [];
  if (unit !== undefined) return Number(count) * SECONDS[unit]!;
  throw new InvalidArgumentError("It must be a number and s, m, h or d, such as 15m.");
}
