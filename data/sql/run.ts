import type { Notice } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import type { Connections, Visit } from "../connections.ts";
import { isRefusal } from "../failures.ts";
import type { SqlFailure, SqlRun } from "../wire/mod.ts";
import type { RunRequest } from "../requests.ts";
import { localSettings, type Session } from "../session.ts";
import { checkStatement, hasPlan } from "./guard.ts";
import { Results } from "./results.ts";
import { controlOf, Refused, type Statement, statementsIn, unsupported } from "./script.ts";

const MAX_NOTICES = 200;
const NOTICE_LENGTH = 2000;
const EXPLAIN = {
  plan: "explain (format json) ",
  analyze: "explain (analyze, buffers, format json) ",
};
const SET_BY_SCRIPT = `select json_object_agg(name, setting) from pg_catalog.pg_settings
  where source = 'session' and name !~ '^transaction_'`;
/** A transaction gets an id when it first writes, or when a statement asks for one. */
const HAS_WRITTEN = `select pg_catalog.current_setting('transaction_read_only'),
  pg_catalog.pg_current_xact_id_if_assigned()`;
const ALREADY_IN_TRANSACTION = "25001";
const COMMITS_INSIDE = "2D000";

/** Runs the statements in turn until one fails. What PostgreSQL refuses is part of the answer. */
export async function runScript(
  connections: Connections,
  visit: Visit,
  request: RunRequest,
): Promise<SqlRun> {
  const notices: string[] = [];
  const onNotice = ({ severity, message, code }: Notice): void => {
    // The script's own BEGIN meets the run's.
    if (code === ALREADY_IN_TRANSACTION || notices.length > MAX_NOTICES) return;
    const text = `${severity}: ${message}`.slice(0, NOTICE_LENGTH);
    notices.push(notices.length < MAX_NOTICES ? text : "Further notices are left out.");
  };
  let run: Run | undefined;
  let error: SqlFailure | undefined;
  try {
    const statements = statementsIn(request.sql);
    for (const statement of statements) checkStatement(statement, request);
    await using held = new AsyncDisposableStack();
    run = new Run(await connections.own(held, visit, onNotice), request, notices);
    await run.all(statements).catch(async (error) => {
      // Code that commits could leave settings in a session that a pooler then gives to another.
      const needsNoTransaction = error.code === ALREADY_IN_TRANSACTION ||
        (error.code === COMMITS_INSIDE && !connections.pooler);
      const mayGoAlone = run!.commits && statements.length === 1 && !visit.viewsAs;
      if (!needsNoTransaction || !mayGoAlone) throw error;
      await run!.outsideTransaction(statements[0]!, connections.pooler);
    });
  } catch (thrown) {
    error = failureOf(thrown, run, visit.signal);
  }
  const { results, committed = 0, isOutside } = run ?? {};
  const uncertain = error && (isOutside || error.code === "COMMIT_UNKNOWN");
  return { results: results?.list ?? [], notices, error, committed, uncertain };
}

/**
 * A script is one transaction unless it says otherwise. Its COMMIT and ROLLBACK are chained to a
 * new transaction, which is again the caller's and as read-only as the first.
 */
class Run {
  readonly results: Results;
  /** Whether anything that it does may be kept. */
  readonly commits: boolean;
  committed = 0;
  isOutside = false;
  /** The statement that is running, and the length of what was sent before its text. */
  current: { statement: Statement; prefix: number } | undefined;
  #isCallers = false;
  #begun = false;
  #askedForId = false;
  /** Undoes what the script has chosen for one transaction, which a chain would keep. */
  #defaults = "";
  #searchPath = "";

  constructor(
    private readonly session: Session,
    private readonly request: RunRequest,
    private readonly notices: string[],
  ) {
    this.results = new Results(session, request);
    this.commits = request.write && request.explain === undefined;
  }

  async all(statements: readonly Statement[]): Promise<void> {
    const isolation = await this.#show("transaction_isolation");
    const access = await this.#show("transaction_read_only") === "on" ? "only" : "write";
    this.#defaults = `set transaction isolation level ${isolation}, read ${access}`;
    for (const statement of statements) {
      await this.#one(statement);
      this.current = undefined;
    }
    if (!this.commits) return;
    if (this.#begun) {
      this.notices.push("WARNING: BEGIN has no COMMIT, so its transaction was rolled back.");
      return;
    }
    await this.session.commit();
    // Otherwise the script has ended its last transaction itself.
    if (this.#isCallers) this.committed = statements.length;
  }

  /** For VACUUM, CREATE INDEX CONCURRENTLY and procedures that commit. */
  async outsideTransaction(statement: Statement, pooler: boolean): Promise<void> {
    await this.session.end();
    if (!pooler) {
      await this.session.query("select pg_catalog.set_config('search_path', $1, false)", [
        this.#searchPath,
      ]);
    }
    this.isOutside = true;
    this.notices.splice(0, Infinity, "NOTICE: The statement ran outside a transaction.");
    await this.results.run(statement);
    this.committed = 1;
  }

  async #one(statement: Statement): Promise<void> {
    const { explain } = this.request;
    const control = controlOf(statement);
    if (control === "commit" || control === "rollback") {
      await this.#chain(control === "commit" && this.commits);
      this.#begun &&= /(?<!no) chain$/.test(statement.words.join(" "));
      return this.results.note(statement);
    }
    // An isolation level must be chosen before the first query, and becoming the caller is one.
    if (control === undefined && !this.#isCallers) await this.#becomeCaller();
    this.#begun ||= control === "begin";
    const prefix = explain && hasPlan(statement) ? EXPLAIN[explain] : "";
    this.current = { statement, prefix: prefix.length };
    await (prefix ? this.results.explain(statement, prefix) : this.results.run(statement));
    if (control === undefined) await this.#checkSession(statement);
  }

  async #becomeCaller(): Promise<void> {
    // What the script has SET before a COMMIT holds after it, as in any other client.
    const own = this.committed > 0
      ? await this.session.json<Record<string, string>>(SET_BY_SCRIPT)
      : undefined;
    await this.session.becomeCaller(this.request.write ? "write" : "read");
    if (own) {
      const { text, values } = localSettings(own);
      await this.session.query(text, values);
    }
    if (this.commits) this.#searchPath = await this.#show("search_path");
    this.#isCallers = true;
  }

  async #chain(commit: boolean): Promise<void> {
    if (commit) {
      await this.session.settle();
      await this.session.confirmed("commit and chain");
      this.committed = this.results.list.length + 1;
    } else await this.session.query("rollback and chain");
    await this.session.query(this.#defaults);
    this.#isCallers = false;
  }

  /** Stops the run if a function has changed what the run depends on, or has written after all. */
  async #checkSession({ start, words }: Statement): Promise<void> {
    if (await this.#show("client_encoding") !== "UTF8") {
      throw unsupported("client_encoding must stay UTF8.", start);
    }
    if (this.request.write) return;
    this.#askedForId ||= words.some((word) => /^(txid_current|pg_current_xact_id)$/.test(word));
    const [readOnly, id] = (await this.session.query(HAS_WRITTEN))[0]!;
    if (readOnly === "on" && (id === null || this.#askedForId)) return;
    this.results.list.pop();
    const message = "The statement tried to write in a read-only run, and was rolled back.";
    throw new Refused({ code: "READ_ONLY", message, position: start });
  }

  async #show(setting: string): Promise<string> {
    return (await this.session.query(`show ${setting}`))[0]![0]!;
  }
}

function failureOf(error: unknown, run: Run | undefined, signal: AbortSignal): SqlFailure {
  if (error instanceof Refused) return error.failure;
  const { statement, prefix = 0 } = run?.current ?? {};
  if (error instanceof HowdahError && error.code === "COMMIT_UNKNOWN") {
    return { code: error.code, message: error.message };
  }
  if (signal.aborted) return { code: "CANCELLED", message: "The run was cancelled." };
  if (!isRefusal(error)) {
    if (!run?.committed && !run?.isOutside) throw error;
    // What was committed must still be told.
    return { code: "DATABASE_UNAVAILABLE", message: "The connection to the database was lost." };
  }
  const { message, code, detail, hint, where } = error;
  // PostgreSQL counts characters from 1.
  const characters = Math.max(Number(error.position ?? 0) - 1 - prefix, 0);
  const before = [...statement?.text ?? ""].slice(0, characters).join("");
  return {
    message,
    code,
    detail,
    hint,
    where,
    position: statement && statement.start + before.length,
  };
}
