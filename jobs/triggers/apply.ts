import { randomBytes } from "node:crypto";
import { PostgresError, type TransactionSql } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import { type Step, triggerName } from "./plan.ts";
import { defineFunction } from "./source.ts";

const LOCK_FAILURES = ["55P03", "40P01"];

/** Throws `TABLE_LOCKED` once the transaction's `lock_timeout` has passed. */
export async function applyStep(sql: TransactionSql, step: Step): Promise<void> {
  if (step.kind === "rewrite") return void await sql.unsafe(defineFunction(step.name, step.source));
  const { table } = step;
  // A table that is attached as a partition may bring a trigger for the same purpose along.
  const name = step.kind === "grant" ? step.name : step.prefix + randomBytes(3).toString("hex");
  const grant = `grant execute on function howdah.${name}() to ${table.owner}`;
  if (step.kind === "grant") return void await sql.unsafe(grant);
  await checkOutbox(sql);
  try {
    // Whoever may execute it could put it on a table of their own, and forge events.
    await sql.unsafe(`${defineFunction(name, step.source)};
      revoke all on function howdah.${name}() from public; ${grant};
      create trigger ${triggerName(name)} after ${step.operation} on ${table.name}
        for each row execute function howdah.${name}()`);
  } catch (error) {
    if (!(error instanceof PostgresError) || error.code === "25006") throw error;
    if (isLockFailure(error)) {
      const message = `The table ${table.name} is locked by another transaction, so its trigger ` +
        "cannot be added yet.";
      throw new HowdahError("TABLE_LOCKED", message, { status: 409 });
    }
    const message = `No trigger can be added to ${table.name}: ${error.message}.`;
    throw new HowdahError("TABLE_NOT_ALLOWED", message);
  }
}

/** Unlike DROP TRIGGER, this does not need the table's owner. Gives false if the table is in use. */
export async function dropTrigger(sql: TransactionSql, name: string): Promise<boolean> {
  try {
    await sql.savepoint((sql) => sql.unsafe(`drop function if exists howdah.${name}() cascade`));
    return true;
  } catch (error) {
    if (isLockFailure(error)) return false;
    throw error;
  }
}

/** A trigger runs as this role, and would fail every write to its table. */
async function checkOutbox(sql: TransactionSql): Promise<void> {
  const allowed = await sql`
    select where has_table_privilege('howdah.queue_outbox', 'insert')
      and has_sequence_privilege('howdah.outbox_clock', 'update')
      and has_sequence_privilege('howdah.outbox_clock', 'select, usage')`;
  if (allowed.length > 0) return;
  const message = 'Row events need a role that owns all that is in the schema "howdah", but this ' +
    "one may not use howdah.queue_outbox and howdah.outbox_clock.";
  throw new HowdahError("QUEUE_UNAVAILABLE", message, { status: 409 });
}

function isLockFailure(error: unknown): boolean {
  return error instanceof PostgresError && LOCK_FAILURES.includes(error.code);
}
