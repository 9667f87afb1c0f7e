import { LARGE_STORE, SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import type { Row } from "../harness/report.ts";
import { backupMemory, backupSpeed } from "./backups.ts";
import { baseline, baselineInsert } from "./baseline.ts";
import { type Contest, runContest } from "./contest.ts";
import { cycles } from "./cycles.ts";
import { groups, orderedByParent } from "./derived_reads.ts";
import { eventBacklog, eventRates, eventWrites } from "./events.ts";
import { functionField } from "./function_field.ts";
import { functionHono } from "./function_hono.ts";
import { functionSql } from "./function_sql.ts";
import { deploys, functionCalls } from "./functions.ts";
import { insert } from "./insert.ts";
import { introspection } from "./introspection.ts";
import { largeAnswers } from "./large_answers.ts";
import { literalMemory, LITERALS } from "./literals.ts";
import { live } from "./live.ts";
import { liveUsers } from "./live_users.ts";
import { pages } from "./pages.ts";
import { hundredRows, nestedAlbums, rowByKey } from "./reads.ts";
import { recoverManyRows, recoverSmallTable } from "./recoveries.ts";
import { refusals } from "./refusals.ts";
import { restoreSpeed } from "./restores.ts";
import { rowSecurity } from "./row_security.ts";
import { saves } from "./saves.ts";
import { startup } from "./startup.ts";
import { streamMemory } from "./streams.ts";

export interface Scenario {
  readonly title: string;
  /** Throws if a side fails or gives a wrong answer. A missed target is a row that does not hold. */
  readonly run: (bench: Bench) => Promise<Row[]>;
}

function contest(title: string, entry: Contest): Scenario {
  return { title, run: async (bench) => (await runContest(bench, entry)).rows };
}

/** By the name that the command line takes, in the order in which they run. */
export const SCENARIOS: Readonly<Record<string, Scenario>> = {
  "key": contest("One row by key", rowByKey(SMALL_STORE)),
  "list": contest("100 rows of 5 columns", hundredRows(SMALL_STORE)),
  "nested": contest("20 albums with artist, tracks, genre", nestedAlbums(SMALL_STORE)),
  "key-large": contest("One row by key, 100x the data", rowByKey(LARGE_STORE)),
  "list-large": contest("100 rows, 100x the data", hundredRows(LARGE_STORE)),
  "nested-large": contest("20 albums, 100x the data", nestedAlbums(LARGE_STORE)),
  "parent-order": contest("20 tracks by their album's title", orderedByParent(SMALL_STORE)),
  "groups": contest("Tracks grouped by genre", groups(SMALL_STORE)),
  "parent-order-large": contest("By album's title, 100x the data", orderedByParent(LARGE_STORE)),
  "groups-large": contest("Grouped by genre, 100x the data", groups(LARGE_STORE)),
  "large-answers": { title: "An answer of 100 MB", run: largeAnswers },
  "literals": contest("A different literal in every request", LITERALS),
  "literals-memory": { title: "Memory over distinct documents", run: literalMemory },
  "jwt": { title: "JWT and row security", run: rowSecurity },
  "insert": { title: "A single-row insert", run: insert },
  "pages": { title: "A Connection on a million rows", run: pages },
  "startup": { title: "Start-up", run: startup },
  "introspection": { title: "Introspecting 1,000 tables", run: introspection },
  "baseline": { title: "Beside an earlier commit", run: baseline },
  "baseline-insert": { title: "Inserts beside an earlier commit", run: baselineInsert },
  "live": { title: "1,000 subscribers on 10 live queries", run: live },
  "live-users": { title: "A live query for every user", run: liveUsers },
  "function": { title: "A warm function call", run: functionCalls },
  "function-hono": { title: "A Hono app", run: functionHono },
  "function-sql": { title: "A function that reads as its caller", run: functionSql },
  "function-field": { title: "A mutation that a function serves", run: functionField },
  "deploy": { title: "A deploy", run: deploys },
  "saves": { title: "From a save to its effect in dev", run: saves },
  "streams": { title: "Memory while a function streams", run: streamMemory },
  "events": { title: "Row events", run: eventRates },
  "event-writes": { title: "Writes that make an event", run: eventWrites },
  "event-backlog": { title: "One statement, a large backlog", run: eventBacklog },
  "refusals": { title: "Refusals", run: refusals },
  "cycles": { title: "Deploy, call and delete", run: cycles },
  "backup-speed": { title: "Backup speed", run: backupSpeed },
  "restore-speed": { title: "Restore speed", run: restoreSpeed },
  "backup-memory": { title: "Backup memory on 3 GB", run: backupMemory },
  "backup-recover-table": { title: "One small table of a 3 GB dump", run: recoverSmallTable },
  "backup-recover-rows": { title: "Recovery on millions of rows", run: recoverManyRows },
};
