import { CircleCheck, Download, Inbox } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import {
  BYTE_ORDER_MARK,
  csvLine,
  type SqlRun,
  type StatementResult,
} from "../../../../data/wire/mod.ts";
import {
  Badge,
  Button,
  Dialog,
  Empty,
  formatCount,
  formatDuration,
  Output,
  useDialog,
} from "../../ui/mod.ts";
import { isCut } from "../data/edit/draft.ts";
import { Grid } from "../data/grid/grid.tsx";
import { textOf } from "../data/grid/layout.ts";
import { saveFile } from "../data/requests.ts";
import { FailureView } from "./failure.tsx";
import { PlanView } from "./plan.tsx";
import type { Finished, Job } from "./runner.ts";

/** Of a longer script, only the last statements get a tab. */
const MAX_TABS = 50;

export function Outcome({ job, run, problem }: Finished): VNode {
  const [chosen, choose] = useState<StatementResult>();
  if (run === undefined) return <p class="notice bad sql-message" role="alert">{problem}</p>;
  const { results, notices, error } = run;
  const shown = chosen ?? results.findLast(({ columns, plan }) => plan || columns.length > 0) ??
    results.at(-1);
  const skipped = Math.max(results.length - MAX_TABS, 0);
  return (
    <>
      {error && <FailureView job={job} failure={error} />}
      {notices.length > 0 && (
        <div class="sql-message sql-notices">
          <Output label="Notices">{notices.join("\n")}</Output>
        </div>
      )}
      {results.length > 1 && (
        <div class="sql-statements" role="group" aria-label="Statements">
          {results.slice(skipped).map((result, index) => (
            <Button
              key={index}
              small
              variant="quiet"
              pressed={result === shown}
              onClick={() => choose(result)}
            >
              {skipped + index + 1} · {result.command}
            </Button>
          ))}
        </div>
      )}
      {shown
        ? <Result key={shown.start} result={shown} />
        : error
        ? <div class="data-void" />
        : <Empty title="There was no statement to run" />}
      <footer class="data-footer">
        <span role="status">{shown && summaryOf(shown)}</span>
        <Verdict job={job} run={run} />
        {shown && shown.rows.length > 0 && !shown.rows.some((row) => row.some(isCut)) && (
          <Button
            small
            variant="quiet"
            icon={Download}
            onClick={() => saveCsv(shown)}
          >
            {shown.truncated ? "Export these rows" : "Export"}
          </Button>
        )}
      </footer>
    </>
  );
}

function summaryOf({ rows, count, truncated, plan, durationMs }: StatementResult): string {
  const all = count === null ? "" : ` of ${count.toLocaleString("en")}`;
  const size = plan
    ? ""
    : truncated
    ? `First ${formatCount(rows.length, "row")}${all}`
    : count === null
    ? ""
    : formatCount(count, "row");
  return [size, formatDuration(durationMs)].filter(Boolean).join(" · ");
}

/** What has become of a run's writes. */
function Verdict(
  { job, run: { committed, results, error, uncertain } }: { job: Job; run: SqlRun },
): VNode | null {
  if (!job.write || job.explain === "plan") return null;
  if (uncertain) return <Badge tone="warn">Some of it may have been committed</Badge>;
  if (committed === 0) return <Badge tone="warn">Nothing was committed</Badge>;
  if (committed >= results.length && !error) return <Badge tone="good">Committed</Badge>;
  return <Badge tone="warn">Committed up to statement {committed}</Badge>;
}

function saveCsv({ columns, rows }: StatementResult): void {
  const numeric = columns.map((column) => column.numeric);
  const lines = rows.map((row) => csvLine(row as (string | null)[], numeric));
  saveFile(
    "result.csv",
    new Blob([BYTE_ORDER_MARK, csvLine(columns.map(({ name }) => name)), ...lines], {
      type: "text/csv",
    }),
  );
}

function Result(
  { result: { columns, rows, plan, command, count } }: { result: StatementResult },
): VNode {
  const [dialog, open] = useDialog();
  if (plan) return <PlanView plan={plan} />;
  if (command === "EXPLAIN") {
    return (
      <div class="sql-text">
        <Output label="Plan">{rows.map(([line]) => textOf(line ?? null)).join("\n")}</Output>
      </div>
    );
  }
  if (columns.length === 0) {
    return (
      <div class="data-void">
        <Empty
          icon={CircleCheck}
          title={count === null ? command : `${command}: ${formatCount(count, "row")}`}
        />
      </div>
    );
  }
  return (
    <>
      <Grid
        label="Result"
        columns={columns}
        rows={rows}
        empty={<Empty icon={Inbox} title="No rows" />}
        lead={(row) => row >= 0 && <span>{row + 1}</span>}
        onActivate={({ row, column }) => {
          const cell = rows[row]?.[column];
          if (cell === undefined) return;
          open((close) => (
            <Dialog title={columns[column]!.name} shape="wide" onClose={close}>
              <Output label="Value">{textOf(cell)}</Output>
              {isCut(cell) && (
                <small>These are its first {formatCount(cell.start.length, "character")}.</small>
              )}
            </Dialog>
          ));
        }}
      />
      {dialog}
    </>
  );
}
