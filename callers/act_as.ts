import type { Caller } from "./caller.ts";
import { type RequestPart, requestSettings } from "./request_settings.ts";

/** A statement that runs before a caller's own, in the same transaction. */
export interface Prelude {
  readonly text: string;
  readonly values: readonly string[];
  /** If it fails, the caller may not have its role. */
  readonly setsRole?: boolean;
}

/** What acting as a caller needs to know about the database. */
export interface CallerContext {
  /** The role that a connection has before any caller's is set. */
  readonly connectionRole: string;
  /** The parts of a request that something in the database reads. */
  readonly requestParts: readonly RequestPart[];
  /** `GRAPHQL_PRE_REQUEST`. */
  readonly preRequest: string | undefined;
  /** The settings that come with a role, which PostgreSQL applies only when that role logs in. */
  settingsOf(role: string | undefined): Readonly<Record<string, string>> | undefined;
}

const SET_SETTINGS =
  "select pg_catalog.set_config(key, value, true) from pg_catalog.json_each_text($1)";
const SET_CLAIMS = "select set_config('request.jwt.claims', $1, true)";
const SET_CALLER =
  "select set_config('role', $1, true), set_config('request.jwt.claims', $2, true)";
/**
 * Asks PostgreSQL what the role has become: it reads `none` as no role, and cuts long names. Plain
 * SQL has no RAISE, so a cast fails instead, behind a `concat` that the planner does not evaluate.
 */
const SET_RESTRICTED_CALLER = `select case when set_config('role', $1, true) is null then null
  when current_setting('is_superuser') = 'on' or current_user in (session_user, $3::name)
    or starts_with(current_user, 'pg_')
    then pg_catalog.concat('this role needs the secret')::int::text
  else left(set_config('request.jwt.claims', $2, true), 0) end`;

/** The statements that make a transaction the caller's. What they set ends with it. */
export function actAs(caller: Caller, context: CallerContext): Prelude[] {
  const { role, claims, restricted, request } = caller;
  const { connectionRole, requestParts, preRequest } = context;
  const preludes: Prelude[] = [];
  let settings = context.settingsOf(role);
  if (requestParts.length > 0) {
    settings = { ...settings, ...requestSettings(request, requestParts) };
  }
  if (settings) preludes.push({ text: SET_SETTINGS, values: [JSON.stringify(settings)] });
  if (role !== undefined) {
    preludes.push(
      restricted
        ? { text: SET_RESTRICTED_CALLER, values: [role, claims, connectionRole], setsRole: true }
        : { text: SET_CALLER, values: [role, claims], setsRole: true },
    );
  }
  if (preRequest === undefined) return preludes;
  // The function can then read the claims as JSON, whoever calls.
  if (role === undefined) preludes.push({ text: SET_CLAIMS, values: [claims] });
  return [...preludes, { text: `select ${preRequest}()`, values: [] }];
}

/**
 * Hands a transaction on to a caller with the same role and restriction as the one before it, who
 * must have left nothing else in the session. `claims`, unless `null`, must become
 * `request.jwt.claims` before the preludes run.
 */
export function actAsNext(
  { role, claims, request }: Caller,
  { requestParts, preRequest }: CallerContext,
): { claims: string | null; preludes: Prelude[] } {
  const preludes: Prelude[] = [];
  if (requestParts.length > 0) {
    const settings = JSON.stringify(requestSettings(request, requestParts));
    preludes.push({ text: SET_SETTINGS, values: [settings] });
  }
  if (preRequest !== undefined) preludes.push({ text: `select ${preRequest}()`, values: [] });
  return { claims: role === undefined && preRequest === undefined ? null : claims, preludes };
}
