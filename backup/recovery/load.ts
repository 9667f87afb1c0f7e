import type { ConnectionParameters } from "../../postgres/mod.ts";
import { configureDatabase, createDatabase, definitionOf, protectDatabase } from "./definition.ts";
import type { Loading } from "./loading.ts";
import { type LocalSet, payloadsOf } from "./local_set.ts";
import { contentsOf, type OpenDump, openDump, withList } from "./open_dump.ts";
import { NO_PRIVILEGE, RestoreProblem } from "./problems.ts";
import { runDump } from "./run_dump.ts";
import { planStages } from "./stages.ts";
import { type Survey, surveyDump } from "./survey.ts";
import type { WorkDatabase } from "./work_database.ts";

/** Creates `work` as the dumped database was, and loads the set's dump into it. */
export async function loadSet(set: LocalSet, work: WorkDatabase, loading: Loading): Promise<void> {
  const { recovery, options: { jobs = 1 }, target: { major } } = loading;
  const payload = payloadsOf(set, "content")[0]!;
  await using dump = await openDump(payload, recovery, { seekable: jobs > 1, major });
  const definition = await definitionOf(set, dump, work.name, recovery);
  const survey = await surveyDump(dump);
  await createDatabase(definition, work, loading);
  await prepareSchemas(survey, work.parameters, loading);
  await protectDatabase(definition, work, loading);
  const sessions = dump.format === "tar" ? 1 : jobs;
  if (dump.format === "plain") await runDump(dump.read(), work.parameters, loading);
  else if (await loadsAsItIs(dump, survey, loading)) {
    await loadDirectly(dump, work.parameters, sessions);
  } else await loadAsScripts(dump, work.parameters, sessions, loading);
  await configureDatabase(definition, work, loading);
}

async function prepareSchemas(
  { preparation }: Survey,
  connection: ConnectionParameters,
  loading: Loading,
): Promise<void> {
  await using psql = loading.psql(connection);
  for (const statement of preparation) {
    const refusal = await psql.run(statement);
    if (refusal && refusal.code !== NO_PRIVILEGE) loading.fail("schemas", statement, refusal);
  }
}

/** Whether `runDump` would have nothing to change or to let pass. pg_restore alone is quicker. */
async function loadsAsItIs(
  dump: OpenDump,
  { types, tablespaces, looseEventTriggers }: Survey,
  { target, options }: Loading,
): Promise<boolean> {
  return target.superuser && !options.noOwner && !options.keepGoing && !looseEventTriggers &&
    (await dump.program()).major <= target.major &&
    tablespaces.isSubsetOf(target.tablespaces) && !types.has("STATISTICS DATA") &&
    !(types.has("ROW SECURITY") && types.has("MATERIALIZED VIEW DATA"));
}

async function loadDirectly(
  dump: OpenDump,
  connection: ConnectionParameters,
  jobs: number,
): Promise<void> {
  const said: string[] = [];
  const onLine = (line: string): void => {
    const complains = said.length > 0 || /from TOC entry|error:/.test(line);
    if (complains && said.length < 200) said.push(line);
  };
  // Only with --verbose does it name the entry that failed.
  const args = ["--exit-on-error", "--verbose", ...jobs > 1 ? [`--jobs=${jobs}`] : []];
  try {
    await dump.pgRestore(args, { connection, env: { LANGUAGE: "en" }, onLine });
  } catch (error) {
    throw Object(error).code === "PROGRAM_FAILED" && problemIn(said.join("\n")) || error;
  }
}

/** pg_restore names an entry as `TYPE name owner`. */
function problemIn(complaint: string): RestoreProblem | undefined {
  const [, table, reason] =
    /(?:could not execute query|COPY failed for table "(.*?)"): \S+ ?: +(.*)/.exec(complaint) ?? [];
  if (reason === undefined) return undefined;
  const [, statement = "COPY"] = /^Command was: (?:(?:--.*)?\n)*([^]{1,1000})/m.exec(complaint) ??
    [];
  const [, type = "dump", name = ""] =
    /from TOC entry \d+; \d+ \d+ ((?:[A-Z]+ )+)(.*) \S+$/m.exec(complaint) ?? [];
  const object = table ? `rows of ${table}` : `${type.toLowerCase()}${name}`;
  return new RestoreProblem({ object, reason, statement, code: "" });
}

async function loadAsScripts(
  dump: OpenDump,
  connection: ConnectionParameters,
  jobs: number,
  loading: Loading,
): Promise<void> {
  const stop = new AbortController();
  const load = (...args: string[]): Promise<void> =>
    dump.pgRestore([...args, "--file=-"], {
      output: (script) => runDump(script, connection, loading, stop.signal),
    });
  if (jobs === 1) return await load();
  for (const stage of planStages(await contentsOf(dump), jobs)) {
    const lists = [...stage];
    const work = async (): Promise<void> => {
      for (let list; !stop.signal.aborted && (list = lists.shift());) await withList(list, load);
    };
    await Promise.all(
      Array.from({ length: jobs }, () => work().catch((cause) => stop.abort(cause))),
    );
    stop.signal.throwIfAborted();
  }
}
