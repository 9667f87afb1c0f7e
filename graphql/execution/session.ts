import {
  actAs,
  type Caller,
  type CallerContext,
  joinPaths,
  type Prelude,
  type RequestPart,
  sessionReset,
  transactionSettings,
} from "../../callers/mod.ts";
import type { Catalog } from "../catalog/model.ts";
import { firstWord } from "../catalog/session.ts";
import type { Job } from "../compiler.ts";
import type { GraphqlSettings } from "../settings.ts";
import { identifier, literal, render } from "../sql_fragment.ts";

export const QUOTED_NAME = String.raw`"(?:[^"]|"")+"`;

/** A pattern for `"schema"."name"` in one of these schemas. Its group is the quoted name. */
export function servedName(schemas: readonly string[]): string {
  const served = schemas.map((schema) => RegExp.escape(quote(schema))).join("|");
  return String.raw`(?:${served})\.(${QUOTED_NAME})`;
}

/** How sessions are set up and put back for one version of the catalog. */
export class SessionRules implements CallerContext {
  readonly connectionRole: string;
  readonly requestParts: readonly RequestPart[];
  readonly preRequest: string | undefined;
  /** What each connection starts with. Nothing behind a pooler, where a session is not ours. */
  readonly startup: Readonly<Record<string, string>>;
  /** The statements that undo what a job may have done to its session. */
  readonly reset: string;
  /** False where a kept plan would hold the claims of the caller for whom it was made. */
  readonly keepsPlans: boolean;

  readonly #localSettings: Prelude | undefined;
  readonly #roles = new Map<string | undefined, Record<string, string> | undefined>();
  readonly #stateful: ReadonlySet<string>;
  readonly #statefulWrites: boolean;
  readonly #allStateful: boolean;
  readonly #servedName: RegExp;
  readonly #verdicts = new WeakMap<Job["statements"], boolean>();

  constructor({ role, session }: Catalog, settings: GraphqlSettings, applicationName: string) {
    const { GRAPHQL_SCHEMAS: schemas, GRAPHQL_TIMEOUT_MS: timeoutMs, DATABASE_POOLER } = settings;
    this.connectionRole = role;
    this.requestParts = session.requestParts;
    this.keepsPlans = session.immutableClaimReaders.length === 0;
    this.preRequest = settings.GRAPHQL_PRE_REQUEST;

    const missing = schemas.filter((schema) => !namesIn(session.searchPath).includes(schema));
    const searchPath = joinPaths(session.searchPath, ...missing.map(quote));
    // The time zone is not among them: defaults and triggers must act as they do for other clients.
    const own = {
      DateStyle: "ISO",
      IntervalStyle: "postgres",
      extra_float_digits: "1",
      jit: "off",
      // In case the service dies before it can cancel.
      statement_timeout: String(timeoutMs + 1000),
      ...missing.length > 0 && { search_path: searchPath },
    };
    this.startup = DATABASE_POOLER ? {} : own;
    this.#localSettings = DATABASE_POOLER ? { text: setAll(own, true), values: [] } : undefined;
    // A pooler sets these for its client, and would take a reset for the client's own wish.
    const pooled = setAll({ client_encoding: "UTF8", application_name: applicationName }, false);
    this.reset = [...sessionReset(session.reset), ...DATABASE_POOLER ? [pooled] : []].join("; ");

    // The connection's role has its own settings already, but for the timeout.
    const timeout = session.roleSettings[role]?.statement_timeout;
    const inherited: Record<string, string> = timeout ? { statement_timeout: timeout } : {};
    this.#roles.set(undefined, transactionSettings(inherited, { timeoutMs, searchPath }));
    for (const [name, stored] of Object.entries(session.roleSettings)) {
      const all = { ...inherited, ...stored };
      this.#roles.set(name, transactionSettings(all, { timeoutMs, searchPath }));
    }

    this.#stateful = new Set(session.stateful);
    this.#statefulWrites = session.statefulWrites;
    this.#allStateful = this.#stateful.has("*") || (this.preRequest !== undefined &&
      this.#stateful.has(firstWord(namesIn(this.preRequest).at(-1)!)));
    this.#servedName = new RegExp(servedName(schemas), "g");
  }

  settingsOf(role: string | undefined): Readonly<Record<string, string>> | undefined {
    return this.#roles.get(this.#roles.has(role) ? role : undefined);
  }

  /** The statements that run before a job's own. */
  preludes(caller: Caller): Prelude[] {
    const preludes = actAs(caller, this);
    return this.#localSettings ? [this.#localSettings, ...preludes] : preludes;
  }

  /** Whether the job may run code that leaves something in its session. */
  needsReset({ statements, operation }: Job): boolean {
    if (this.#allStateful) return true;
    if (this.#statefulWrites && operation.node.operation === "mutation") return true;
    if (this.#stateful.size === 0) return false;
    let verdict = this.#verdicts.get(statements);
    if (verdict === undefined) {
      // A statement spells out the schema of each table, view and function that it uses.
      verdict = statements.some(({ text }) =>
        text.matchAll(this.#servedName).some(([, name]) => this.#stateful.has(firstWord(name!)))
      );
      this.#verdicts.set(statements, verdict);
    }
    return verdict;
  }

  /** Whether sessions that were used under `earlier` are fit for these rules. */
  canKeepSessionsOf(earlier: SessionRules): boolean {
    // New code may have run before the catalog showed it.
    return this.#stateful.isSubsetOf(earlier.#stateful) &&
      (earlier.#statefulWrites || !this.#statefulWrites) &&
      this.startup.search_path === earlier.startup.search_path;
  }
}

function quote(name: string): string {
  return render(identifier(name)).text;
}

/** The names in a `search_path` or a qualified name. */
function namesIn(text: string): string[] {
  return (text.match(new RegExp(String.raw`${QUOTED_NAME}|[^\s,."]+`, "g")) ?? []).map((name) =>
    name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name.toLowerCase()
  );
}

function setAll(settings: Readonly<Record<string, string>>, local: boolean): string {
  const calls = Object.entries(settings).map(([name, value]) =>
    `pg_catalog.set_config('${name}', ${render(literal(value)).text}, ${local})`
  );
  return `select ${calls.join(", ")}`;
}
