import { ListChecks, RotateCw, Trash2 } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call } from "../../api.ts";
import {
  Age,
  Button,
  Card,
  type Column,
  Confirm,
  Dialog,
  Empty,
  Failure,
  formatCount,
  LoadError,
  Notice,
  Table,
  useDialog,
  useLoad,
  useNotice,
} from "../../ui/mod.ts";
import { FunctionLink } from "../functions/links.tsx";
import { JobDialog } from "./details.tsx";
import { CAUSES, type Job, retryLabel, type Status, StatusBadge, titleOf } from "./job.tsx";

const PAGE_SIZE = 50;
/** The whole error is in the job's details. */
const firstLine = (text?: string): string | undefined => text?.split("\n", 1)[0]?.slice(0, 300);

const COLUMNS: readonly Column<Job>[] = [
  {
    name: "Function",
    cell: (job) => (
      <>
        <FunctionLink id={job.function} />
        <small>{CAUSES[job.event]} · #{job.id}</small>
      </>
    ),
  },
  {
    name: "Status",
    cell: (job) => (
      <>
        <StatusBadge {...job} />
        <Failure text={job.status === "done" ? undefined : firstLine(job.error)} />
      </>
    ),
  },
  { name: "Attempts", cell: (job) => job.attempts },
  {
    name: "Due",
    cell: ({ runAt }) => <Age of={runAt} due={Date.parse(runAt) > Date.now() + 1000} />,
  },
];

interface Props {
  readonly status: Status | undefined;
  /** Empty for every function. */
  readonly id: string;
  onChanged(): void;
}

/** The jobs that match, newest first. */
export function Queue({ status, id, onChanged }: Props): VNode {
  const notice = useNotice();
  const [dialog, open] = useDialog();
  const [cursors, setCursors] = useState<readonly string[]>([]);
  const cursor = cursors.at(-1);
  const ofFunction: Record<string, string> = id ? { function: id } : {};
  const filter = new URLSearchParams({ ...ofFunction, ...status && { status } });
  const page = new URLSearchParams({ limit: String(PAGE_SIZE), ...cursor && { cursor } });
  const list = useLoad(
    () => call<{ jobs: Job[]; next?: string }>("GET", `jobs?${page}&${filter}`),
    [cursor],
    { every: 2000, keep: true },
  );
  const { jobs, next } = list.data ?? {};

  /** `outcome` ends the sentence that begins with the number of jobs. */
  async function change(method: "POST" | "DELETE", path: string, outcome: string): Promise<void> {
    const { retried, deleted } = await call<{ retried?: number; deleted?: number }>(method, path);
    onChanged();
    await list.refresh();
    notice.succeed(`${formatCount(retried ?? deleted ?? 1, "job")} ${outcome}.`);
  }
  const retry = (path: string) => () => change("POST", path, "will run now");

  function askToDelete(title: string, path: string, effect: string): void {
    const run = (): Promise<void> => change("DELETE", path, "deleted");
    open((close) => (
      <Confirm title={title} label="Delete" run={run} onClose={close}>{effect}</Confirm>
    ));
  }

  function actions(job: Job): VNode {
    const [label, again] = [retryLabel(job), retry(`jobs/${job.id}/retry`)];
    const show = (): void => open((close) => <JobDialog job={job} retry={again} onClose={close} />);
    const remove = (): void =>
      askToDelete(`Delete job ${job.id}?`, `jobs/${job.id}`, "It and its data go for good.");
    return (
      <>
        <Button small onClick={show}>Details</Button>
        {label && <Button small notice={notice} onClick={again}>{label}</Button>}
        {job.status !== "running" && (
          <Button small variant="risky" icon={Trash2} label="Delete" onClick={remove} />
        )}
      </>
    );
  }

  const scope = `Every ${status} job${id && ` of ${id}`}`;
  const askToRetryAll = (): void =>
    open((close) => (
      <Dialog
        title="Retry all failed jobs?"
        action={{ label: "Retry", run: retry(`jobs/retry?${new URLSearchParams(ofFunction)}`) }}
        onClose={close}
      >
        <p>{scope} runs again now.</p>
      </Dialog>
    ));
  const askToDeleteAll = (): void =>
    askToDelete(`Delete all ${status} jobs?`, `jobs?${filter}`, `${scope} goes for good.`);
  const tools = Boolean(jobs?.length) && status && status !== "running" && (
    <>
      {status === "failed" && (
        <Button small icon={RotateCw} onClick={askToRetryAll}>Retry all</Button>
      )}
      <Button small variant="risky" onClick={askToDeleteAll}>Delete all</Button>
    </>
  );

  return (
    <Card title={status ? `${titleOf(status)} jobs` : "All jobs"} tools={tools}>
      <Notice of={notice} />
      <LoadError of={list} />
      <Table
        label="Jobs"
        columns={[...COLUMNS, { name: "Actions", cell: actions }]}
        rows={jobs}
        error={list.error}
        keyOf={(job) => job.id}
        empty={<NoJobs status={status} />}
      />
      {(cursor || next) && (
        <footer>
          <Button small disabled={!cursor} onClick={() => setCursors(cursors.slice(0, -1))}>
            Newer
          </Button>
          <Button
            small
            disabled={!next || list.loading}
            onClick={() => setCursors([...cursors, next!])}
          >
            Older
          </Button>
        </footer>
      )}
      {dialog}
    </Card>
  );
}

function NoJobs({ status }: { status: Status | undefined }): VNode {
  if (status) return <Empty icon={ListChecks} title={`No ${status} jobs`} />;
  return (
    <Empty icon={ListChecks} title="No jobs yet">
      Row events, scheduled runs and whatever <code>ctx.enqueue()</code> adds appear here.
    </Empty>
  );
}
