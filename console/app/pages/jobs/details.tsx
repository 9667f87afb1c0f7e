import type { VNode } from "preact";
import { call } from "../../api.ts";
import { Dialog, Facts, formatMoment, LoadError, Loading, Output, useLoad } from "../../ui/mod.ts";
import { FunctionLink } from "../functions/links.tsx";
import { CAUSES, type Job, retryLabel, StatusBadge } from "./job.tsx";

const SHOWN_CHARACTERS = 100_000;

interface WholeJob extends Job {
  readonly data?: unknown;
  readonly key?: string;
  readonly createdAt?: string;
  readonly finishedAt?: string;
}

interface Props {
  readonly job: Job;
  retry(): Promise<void>;
  onClose(): void;
}

export function JobDialog({ job: listed, retry, onClose }: Props): VNode {
  const loaded = useLoad(
    () => call<WholeJob>("GET", `jobs/${listed.id}`, undefined, { exact: true }),
    [],
  );
  const job: WholeJob = loaded.data ?? listed;
  const label = retryLabel(job);
  const data = JSON.stringify(job.data, null, 2) as string | undefined;
  return (
    <Dialog
      title={`Job ${job.id}`}
      shape="side"
      closeLabel="Close"
      action={label ? { label, run: retry } : undefined}
      onClose={onClose}
    >
      <Facts
        of={{
          "Function": <FunctionLink id={job.function} />,
          "Status": <StatusBadge {...job} />,
          "Cause": CAUSES[job.event],
          "Key": job.key && <code>{job.key}</code>,
          "Attempts": job.attempts,
          "Created": job.createdAt && formatMoment(job.createdAt),
          "Due": job.status === "waiting" && formatMoment(job.runAt),
          "Finished": job.finishedAt && formatMoment(job.finishedAt),
        }}
      />
      {job.error && (
        <section class="job-part bad">
          <h3>Last error</h3>
          <Output label="Error">{job.error}</Output>
        </section>
      )}
      <LoadError of={loaded} />
      {loaded.loading && <Loading />}
      {loaded.data && (
        <section class="job-part">
          <h3>Data</h3>
          {data === undefined
            ? <p class="muted">It is too large to show.</p>
            : <Output label="Data">{data.slice(0, SHOWN_CHARACTERS)}</Output>}
          {data && data.length > SHOWN_CHARACTERS && <small>Only the beginning is shown.</small>}
        </section>
      )}
    </Dialog>
  );
}
