import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { SqlRun } from "../../../../data/wire/mod.ts";
import { ApiError, messageOf } from "../../api.ts";
import { useKept } from "../../context.ts";
import type { Requests } from "../data/requests.ts";

export interface Job {
  readonly sql: string;
  readonly write: boolean;
  readonly limit: number;
  readonly explain?: "plan" | "analyze";
  /** The editor's whole text, and where `sql` starts in it. */
  readonly script: string;
  readonly from: number;
}

export interface Finished {
  readonly id: string;
  readonly job: Job;
  readonly run?: SqlRun;
  /** Why there is no answer. */
  readonly problem?: string;
}

interface Runner {
  readonly running: boolean;
  readonly last: Finished | undefined;
  /** Never rejects. */
  start(job: Job): Promise<void>;
  cancel(): Promise<void>;
}

/** One run at a time. Leaving the page closes its request, which cancels it. */
export function useRunner(requests: Requests): Runner {
  const [last, setLast] = useKept<Finished | undefined>("sql:last", undefined);
  const [running, setRunning] = useState(false);
  const current = useRef<{ id: string; closing: AbortController } | undefined>(undefined);
  useLayoutEffect(() => () => current.current?.closing.abort(), []);

  async function start(job: Job): Promise<void> {
    if (current.current) return;
    // `randomUUID` is missing from pages that are not served securely.
    const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
    const closing = new AbortController();
    current.current = { id, closing };
    setRunning(true);
    const { script: _, from: __, ...request } = job;
    try {
      setLast({
        id,
        job,
        run: await requests.post<SqlRun>("sql", { ...request, id }, closing.signal),
      });
    } catch (error) {
      const cause = closing.signal.aborted ? "The run was cancelled." : messageOf(error);
      const refused = error instanceof ApiError && error.code !== undefined;
      const doubt = job.write && !refused
        ? " Check whether it had committed before you run it again."
        : "";
      setLast({ id, job, problem: cause + doubt });
    }
    current.current = undefined;
    setRunning(false);
  }

  async function cancel(): Promise<void> {
    if (!current.current) return;
    const { id, closing } = current.current;
    const answer = await requests.post<{ found: boolean }>("sql/cancel", { id }).catch(() =>
      undefined
    );
    // Another replica has the run.
    if (!answer?.found) closing.abort();
  }

  return { running, last, start, cancel };
}
