import { actAsNext, type Caller } from "../../callers/mod.ts";
import { MAX_PREPARED_LENGTH } from "../../postgres/mod.ts";
import type { Job } from "../compiler.ts";
import type { SessionRules } from "../execution/session.ts";
import type { Send, Sent } from "../execution/together.ts";
import {
  AS_THE_SERVICE,
  CATALOG,
  CATALOG_MARK,
  CODE_MARK,
  POSITION,
  type Table,
  tableMark,
} from "./marks.ts";
import type { Basis } from "./staleness.ts";

/** A batch that takes longer is given up, so that one slow query holds up no others. */
const TIMEOUT_MS = 1000;

export interface Member {
  readonly job: Job;
  readonly caller: Caller;
}

/** Code that leaves something in its session would leave it for the next caller. */
export function canShare(job: Job, rules: SessionRules): boolean {
  const [statement] = job.statements;
  return statement !== undefined && statement.text.length <= MAX_PREPARED_LENGTH &&
    !rules.needsReset(job);
}

/**
 * Reads for many callers of one role, in one round trip and one transaction. Each read stays a
 * statement of its own. In a single statement PostgreSQL would work out `(select auth.uid())` once,
 * and give every caller the rows of the first.
 *
 * With `marked`, all see one snapshot, and the marks of these tables are taken from it. `code` is
 * the `CODE_MARK` after the last read.
 */
export async function readTogether(
  send: Send,
  rules: SessionRules,
  members: readonly Member[],
  marked: readonly Table[] | undefined,
): Promise<{ texts: string[]; basis: Basis; code: string }> {
  const statements: Sent[] = marked ? beginSnapshot(marked) : [POSITION];
  const unplanned = !rules.keepsPlans;
  const wrapped = new Map<Job["statements"], string>();
  let preludes = rules.preludes(members[0]!.caller);
  const places = members.map(({ job }, index) => {
    for (const { text, values } of preludes) statements.push({ text, values, unplanned });
    const next = members[index + 1] && actAsNext(members[index + 1]!.caller, rules);
    preludes = next?.preludes ?? [];
    if (!wrapped.has(job.statements)) wrapped.set(job.statements, thenHandOver(job));
    const values = [...job.values[0]!, next?.claims ?? null];
    return statements.push({ text: wrapped.get(job.statements)!, values, unplanned }) - 1;
  });
  statements.push(plain("reset role"));
  if (marked) {
    statements.push(AS_THE_SERVICE, CATALOG_MARK, ...marked.map(tableMark), plain("commit"));
  }
  statements.push(CODE_MARK);

  const rows = await send(statements, TIMEOUT_MS);
  const texts = members.map(({ job }, index) => job.assemble(rows[places[index]!]!));
  const code = rows.at(-1)![0]!;
  if (!marked) return { texts, code, basis: { position: rows[0]![0]! } };
  const keys = [CATALOG, ...marked.map(({ oid }) => oid)];
  const marks = rows.slice(-2 - keys.length);
  return { texts, code, basis: { marks: new Map(keys.map((key, at) => [key, marks[at]![0]!])) } };
}

/**
 * The read, and in the same statement the next caller's claims and a new count of rows. That halves
 * the statements. OFFSET makes PostgreSQL finish the read's one row before it sets anything.
 */
function thenHandOver({ statements }: Job): string {
  const { text, parameters } = statements[0]!;
  const claims = `$${parameters.length + 1}::text`;
  return `select own.*, pg_catalog.set_config('howdah.total', '', true) || case
    when ${claims} is null then ''
    else pg_catalog.left(pg_catalog.set_config('request.jwt.claims', ${claims}, true), 0) end
    from (${text} offset 0) own`;
}

/** A table that is rewritten or truncated looks empty to a snapshot from before its lock. */
function beginSnapshot(tables: readonly Table[]): Sent[] {
  const names = tables.filter(({ kind }) => kind !== "m").map(({ name }) => name);
  const lock = names.length === 0 ? [] : [plain(`lock ${names} in access share mode`)];
  return [plain("begin isolation level repeatable read"), ...lock];
}

function plain(text: string): Sent {
  return { text, values: [] };
}
