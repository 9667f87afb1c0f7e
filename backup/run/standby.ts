import { setTimeout as sleep } from "node:timers/promises";
import { causeOf, failure } from "../failure.ts";
import { connectionArguments, signalChild } from "../program.ts";
import type { Run } from "./context.ts";

const RETRY_MS = 250;

/**
 * Pauses replay on a standby, so that no dump is cancelled by a conflict with recovery. Disposal
 * resumes it, unless someone else had paused it. Throws `PAUSE_FAILED` after `pause_timeout`.
 */
export async function pauseReplay(run: Run): Promise<AsyncDisposable | undefined> {
  const { session: { sql, standby, major }, log, signal } = run;
  if (!standby) return undefined;
  const [rights] = await sql`
    select has_function_privilege('pg_wal_replay_pause()', 'execute')
      and has_function_privilege('pg_wal_replay_resume()', 'execute') as allowed`;
  if (!rights!.allowed) {
    log.warn("The role may not pause replay on this standby, so a conflict can cancel a dump.");
    return undefined;
  }
  run.progress.phase = "pausing";
  const timeout = run.configuration.options.pause_timeout;
  const deadline = Date.now() + timeout * 1000;
  // Before PostgreSQL 14 the server reports only that a pause was requested.
  const state = major >= 14
    ? sql`pg_get_wal_replay_pause_state()`
    : sql`case when pg_is_wal_replay_paused() then 'paused' else 'not paused' end`;
  await using cleanup = new AsyncDisposableStack();
  let pause: AsyncDisposable | undefined;
  const resume = async (): Promise<void> => {
    const held = pause;
    pause = undefined;
    await held?.[Symbol.asyncDispose]();
  };
  cleanup.defer(resume);
  for (let waited = false;;) {
    signal.throwIfAborted();
    // A lock that replay holds while paused is never released, and pg_dump would wait for ever.
    const [now] = await sql<{ state: string; locked: boolean }[]>`
      select ${state} as state, exists (
        select from pg_locks where mode = 'AccessExclusiveLock' and locktype = 'relation') as locked`;
    if (now!.locked) {
      await resume();
      if (!waited) log.info("Waiting to pause replay: an AccessExclusiveLock is held");
      waited = true;
    } else if (now!.state === "paused") {
      if (pause) log.info("Paused replay");
      else log.warn("Replay was paused already and will stay so: the dumps may hold old data.");
      return cleanup.move();
    } else if (now!.state === "not paused") {
      await resume();
      pause = await requestPause(run);
      await sleep(20);
      continue;
    }
    if (Date.now() >= deadline) {
      const cause = now!.locked
        ? "an AccessExclusiveLock is held"
        : "the server did not confirm it";
      throw failure("PAUSE_FAILED", `Replay was not paused within ${timeout} s: ${cause}.`);
    }
    await sleep(RETRY_MS);
  }
}

async function requestPause(run: Run): Promise<AsyncDisposable> {
  const { session: { sql }, log } = run;
  const guard = await startGuard(run);
  const resume = async (): Promise<void> => {
    try {
      await sql`select pg_wal_replay_resume() where pg_is_in_recovery()`;
      await guard?.dismiss();
    } catch (error) {
      if (!await guard?.act()) {
        const message = `Replay is still paused (${causeOf(error)}): call pg_wal_replay_resume().`;
        throw failure("PAUSE_FAILED", message, error);
      }
    }
    log.info("Resumed replay");
  };
  try {
    await sql`select pg_wal_replay_pause()`;
  } catch (error) {
    await resume();
    throw error;
  }
  return { [Symbol.asyncDispose]: resume };
}

interface Guard {
  dismiss(): Promise<void>;
  /** Whether it resumed replay. */
  act(): Promise<boolean>;
}

/** A psql that resumes replay when its input ends, as it does even if we die of SIGKILL. */
async function startGuard({ programs, session, log }: Run): Promise<Guard | undefined> {
  const psql = await programs("psql").catch((error) => {
    log.warn(`If this process is killed, replay stays paused: ${causeOf(error)}.`);
  });
  if (!psql) return undefined;
  const { args, env } = connectionArguments(session.parameters);
  // It connects anew, because a timeout or a firewall may end a session that idles for hours.
  const commands = ["--command=\\connect", "--command=select pg_wal_replay_resume()"];
  const child = new Deno.Command(psql.path, {
    args: ["--no-psqlrc", "--file=-", ...commands, ...args],
    env,
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    // Out of reach of a signal to our process group.
    detached: true,
  }).spawn();
  const act = async (): Promise<boolean> => {
    await child.stdin.close().catch(() => {});
    const timer = setTimeout(() => signalChild(child, "SIGKILL"), 10_000);
    return (await child.status.finally(() => clearTimeout(timer))).success;
  };
  return {
    act,
    async dismiss(): Promise<void> {
      signalChild(child, "SIGKILL");
      await child.status;
      await act();
    },
  };
}
