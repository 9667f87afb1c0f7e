import { setTimeout as sleep } from "node:timers/promises";
import { HowdahError } from "../../foundation/error.ts";
import {
  BRIEF_USE,
  connect,
  explainConnectionError,
  isUnavailable,
  type State,
} from "../../postgres/mod.ts";

/** Every release must take the same lock. */
const TRY_LOCK = `select pg_catalog.pg_try_advisory_xact_lock(
  pg_catalog.hashtext('howdah.graphql_fields')) as taken`;
const RETRY_MS = 25;
const MAX_WAIT_MS = 30_000;

/**
 * Runs `work` while no other replica changes the functions' SDL. The lock belongs to a transaction,
 * so it holds behind a pooler. One who waits for it holds none of that pooler's connections.
 */
export async function whileLocked(state: State, work: () => Promise<void>): Promise<void> {
  if (await state.mode() !== "durable") return await work();
  await using pool = connect(state.parameters!, BRIEF_USE);
  using sql = await pool.reserve().catch((error) => {
    throw isUnavailable(error) ? explainConnectionError(error, state.parameters!) : error;
  });
  for (const deadline = Date.now() + MAX_WAIT_MS; Date.now() < deadline; await sleep(RETRY_MS)) {
    await sql.unsafe("begin; set local idle_in_transaction_session_timeout = '60s'");
    try {
      const [row] = await sql.unsafe(TRY_LOCK);
      if (row!.taken) return await work();
    } finally {
      await sql.unsafe("rollback").catch(() => {});
    }
  }
  const message = "Other deploys keep changing the GraphQL schema: try again.";
  throw new HowdahError("DEPLOY_CONFLICT", message, { status: 409 });
}
