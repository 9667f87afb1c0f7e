import { type BackupCheckOptions, checkBackups } from "../../backup/mod.ts";
import {
  failed,
  type Finding,
  ok,
  runCheck,
  type Verdict,
  warning,
} from "../../foundation/finding.ts";
import { checkJobs } from "../../jobs/mod.ts";
import {
  connect,
  type ConnectionParameters,
  explainConnectionError,
  isUnavailable,
  leadsThroughPooler,
  type Sql,
} from "../../postgres/mod.ts";
import { examineRoles, functionsWithRoles } from "../../runtime/mod.ts";
import type { ServerSettings } from "../settings.ts";
import { checkRoles, checkRowSecurity, findCallerRoles, hasCallers } from "./callers.ts";
import { checkFunctionFields } from "./function_fields.ts";
import { checkState, NO_STATE } from "./state.ts";

/** What `doctor --json` prints, and `GET /doctor` answers. */
export interface Diagnosis {
  /** Nothing failed. */
  readonly ok: boolean;
  readonly findings: readonly Finding[];
}

export type ExamineOptions = Pick<BackupCheckOptions, "depth" | "log" | "signal">;

/**
 * Tries what a service with these settings will need. At `start`, it leaves out the database, the
 * pooler and the state, which starting has tried and logged already.
 */
export async function examine(given: ServerSettings, options: ExamineOptions): Promise<Diagnosis> {
  const { database, stateDatabase } = given;
  const findings: Finding[] = [];
  let pooler = given.DATABASE_POOLER;
  if (database && options.depth !== "start") {
    findings.push(
      ...await runCheck("database", async () => {
        const found = await leadsThroughPooler(database).catch((error) => {
          throw explainConnectionError(error, database);
        });
        pooler = given.pooler ?? found;
        findings.push({ check: "pooler", ...judgePooler(found, given.pooler) });
        return [];
      }).then((faults) => faults.map((fault) => ({ ...fault, fix: "Correct DATABASE_URL." }))),
    );
    // Every other check would say the same.
    if (findings[0]!.check === "database") return { ok: false, findings };
  }
  if (options.depth !== "start") {
    const examineState = async (): Promise<Verdict> =>
      stateDatabase ? await on(stateDatabase, checkState) : NO_STATE;
    findings.push(...await runCheck("state", examineState));
  }
  if (database && hasCallers(given)) findings.push(...await checkCallers(database, given));
  if (database && stateDatabase && options.depth !== "start") {
    findings.push(...await checkFunctionRoles(database, stateDatabase));
    // Without the state there is no telling which triggers are wanted.
    if (findings.every(({ check, status }) => check !== "state" || status !== "failure")) {
      const examineJobs = (): Promise<Verdict[]> =>
        on(database, (served) => on(stateDatabase, (state) => checkJobs(served, state)));
      findings.push(...await runCheck("jobs", examineJobs));
    }
    const own = { ...given, DATABASE_POOLER: pooler };
    findings.push(...await checkFunctionFields(database, stateDatabase, own));
  }
  const settings = { ...given, DATABASE_POOLER: pooler };
  findings.push(...await checkBackups({ ...options, settings, database, stateDatabase }));
  return { ok: findings.every(({ status }) => status !== "failure"), findings };
}

function judgePooler(found: boolean, stated: boolean | undefined): Verdict {
  if (!found) return ok("DATABASE_URL leads straight to the server.");
  const fact = "DATABASE_URL leads through a pooler";
  if (stated) return ok(`${fact}, as DATABASE_POOLER says.`);
  const fix = "Set DATABASE_POOLER=true.";
  return stated === false
    ? failed(`${fact}, but DATABASE_POOLER is false.`, fix)
    : warning(`${fact}, which the service finds out only if it is up at the start.`, fix);
}

async function checkCallers(
  database: ConnectionParameters,
  settings: ServerSettings,
): Promise<Finding[]> {
  let readable: Finding[] = [];
  const switching = await runCheck("roles", () =>
    on(database, async (sql) => {
      const roles = await findCallerRoles(sql, settings);
      readable = await runCheck("row security", () => checkRowSecurity(sql, roles, settings));
      return await checkRoles(sql, roles);
    }));
  return [...switching, ...readable];
}

function checkFunctionRoles(
  database: ConnectionParameters,
  state: ConnectionParameters,
): Promise<Finding[]> {
  return runCheck("function roles", async () => {
    // The check of the state has said why it cannot be read.
    const functions = await on(state, functionsWithRoles).catch(() => []);
    return functions.length === 0 ? [] : await on(database, (sql) => examineRoles(sql, functions));
  });
}

async function on<T>(server: ConnectionParameters, use: (sql: Sql) => Promise<T>): Promise<T> {
  await using sql = connect(server, { max: 1, prepare: false, query_timeout: 20 });
  try {
    return await use(sql);
  } catch (error) {
    throw isUnavailable(error) ? explainConnectionError(error, server) : error;
  }
}
