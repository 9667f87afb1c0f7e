import type { TransactionSql } from "postgres";
import { failed, ok, type Verdict, warning } from "../foundation/finding.ts";
import { hasTable, type Sql } from "../postgres/mod.ts";
import { DEFAULT_OPTIONS } from "../runtime/mod.ts";
import { COUNT_JOBS, type JobCounts } from "./queued_jobs.ts";
import { MIGRATIONS, queueVersion } from "./schema/install.ts";
import { readCatalog } from "./triggers/catalog.ts";
import { planTriggers, type Subscriber, tablesOf } from "./triggers/plan.ts";

const OLD_BACKLOG_SECONDS = 600;

/** What `doctor` says of the triggers and the queue: nothing where neither is in use. */
export async function checkJobs(served: Sql, state: Sql): Promise<Verdict[]> {
  const subscribers = await storedSubscribers(state);
  return await served.begin("read only", async (sql) => {
    const hasQueue = await hasTable(sql, "queue_version");
    if (!hasQueue && subscribers.length === 0) return [];
    const [found] = await sql`
      select quote_ident(current_user) as role, pg_is_in_recovery() as standby,
        (select tableowner from pg_tables where (schemaname, tablename) = ('howdah', 'queue_version')
          and not pg_has_role(tableowner, 'usage')) as stranger`;
    if (found!.standby) return [ok("This is a standby: the primary's replicas deliver the jobs.")];
    if (found!.stranger !== null) {
      const message = `${found!.role} does not own the queue, which belongs to ${found!.stranger}.`;
      return [
        failed(message, `Make ${found!.role} the owner of all that is in the schema "howdah".`),
      ];
    }
    const isCurrent = await queueVersion(sql) === MIGRATIONS.length;
    const faults = [
      ...await checkTriggers(sql, subscribers),
      ...isCurrent ? (await sql.unsafe<JobCounts[]>(COUNT_JOBS)).flatMap(judgeCounts) : [],
    ];
    return faults.length > 0
      ? faults
      : [ok("The triggers are in place, and no job is failed or late.")];
  }) as Verdict[];
}

async function storedSubscribers(state: Sql): Promise<Subscriber[]> {
  const [readable] = await state`
    select from pg_class c join pg_namespace n on n.oid = relnamespace
    where (nspname, relname) = ('howdah', 'function_version')
      and has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select')`;
  if (readable === undefined) return [];
  const rows = await state<Subscriber[]>`
    select id, options from howdah.function join howdah.function_version using (id, version)
    where options -> 'on' -> 0 is not null order by id`;
  return rows.map(({ id, options }) => ({ id, options: { ...DEFAULT_OPTIONS, ...options } }));
}

async function checkTriggers(sql: TransactionSql, subscribers: Subscriber[]): Promise<Verdict[]> {
  const catalog = await readCatalog(sql, tablesOf(subscribers));
  const { problems, steps } = planTriggers(subscribers, catalog);
  const bare = new Set(steps.flatMap((step) => step.kind === "create" ? [step.table.name] : []));
  return [
    ...problems.map(({ functionId, message, fix }) => failed(`${functionId}: ${message}`, fix)),
    ...[...bare].map((table) =>
      warning(
        `${table} lacks its trigger, so its changes make no events.`,
        "Start the service, which adds it as soon as it can lock the table.",
      )
    ),
  ];
}

function judgeCounts({ function: id, failed, backlog, backlogAgeSeconds }: JobCounts): Verdict[] {
  const verdicts: Verdict[] = [];
  if (failed > 0) {
    const fix = `Retry or delete them: howdah jobs --function ${id} --status failed`;
    verdicts.push(warning(`${id} has ${failed} failed ${failed === 1 ? "job" : "jobs"}.`, fix));
  }
  if (backlogAgeSeconds > OLD_BACKLOG_SECONDS) {
    const minutes = Math.floor(backlogAgeSeconds / 60);
    const fix = "See that a replica runs, and raise the function's concurrency.";
    verdicts.push(warning(`${id} has a backlog of ${backlog}, up to ${minutes} minutes old.`, fix));
  }
  return verdicts;
}
