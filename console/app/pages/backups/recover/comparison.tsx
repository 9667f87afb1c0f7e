import { GitCompareArrows } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { messageOf } from "../../../api.ts";
import {
  Button,
  Card,
  Empty,
  Form,
  Notice,
  TextInput,
  useDialog,
  useNotice,
} from "../../../ui/mod.ts";
import { conflictsOf, PreviewDialog } from "./preview.tsx";
import { type Counts, countsAfter, type Diff, type Kind, type Row } from "./results.ts";
import { Rows } from "./rows.tsx";
import { differs, Tables } from "./tables.tsx";
import { useTasks } from "./tasks.ts";

/** Each request loads the table from the backup again, so it asks for as many rows as it may. */
const LIMIT = 1000;

interface OpenTable {
  /** Of the task that listed them. */
  readonly id: string;
  readonly counts: Counts;
  readonly rows: readonly Row[];
}

/** The steps of a recovery: compare, pick rows, preview, recover. */
export function Comparison({ backupId, database }: { backupId: string; database: string }): VNode {
  const tasks = useTasks(backupId, database);
  const notice = useNotice();
  const [dialog, open] = useDialog();
  const [only, setOnly] = useState("");
  const [diff, setDiff] = useState<Diff>();
  const [table, setTable] = useState<OpenTable>();
  const busy = tasks.progress !== undefined;

  const noticed =
    <Args extends unknown[]>(work: (...args: Args) => Promise<void>) =>
    async (...args: Args): Promise<void> => {
      notice.clear();
      await work(...args).catch((error) => notice.fail(messageOf(error)));
    };

  async function openTable(name: string): Promise<Diff> {
    const found = await tasks.diff({ table: name, limit: LIMIT });
    const [counts] = found.tables;
    setTable(
      counts && differs(counts) ? { id: found.id, counts, rows: found.rows ?? [] } : undefined,
    );
    const updated = (each: Counts): Counts => each.table === counts?.table ? counts : each;
    setDiff((before) => before && { ...before, tables: before.tables.map(updated) });
    return found;
  }

  async function compare(): Promise<void> {
    setTable(undefined);
    setDiff(undefined);
    setDiff(await (only.trim() ? openTable(only.trim()) : tasks.diff({})));
  }

  async function loadMore(kind: Kind, offset: number): Promise<void> {
    const more = await tasks.diff({ table: table!.counts.table, kind, offset, limit: LIMIT });
    setTable({ ...table!, rows: [...table!.rows, ...more.rows ?? []] });
  }

  async function preview(picked: object): Promise<void> {
    const request = { table: table!.counts.table, ...picked };
    async function apply(): Promise<void> {
      const recovery = await tasks.recover({ ...request, apply: true });
      if (recovery.status === "FAILED") throw new Error(conflictsOf(recovery).join("\n"));
      setDiff((before) => before && { ...before, tables: countsAfter(before.tables, recovery) });
      setTable(undefined);
      notice.succeed([...recovery.summary, ...recovery.warnings ?? []].join("\n"));
    }
    const result = await tasks.recover(request);
    // The dialog closes at once, since its Cancel could not stop the work as the page's Stop does.
    const start = (): void => void noticed(apply)();
    open((close) => <PreviewDialog preview={result} apply={start} onClose={close} />);
  }

  const form = (
    <Form class="recover-form" notice={notice} onSubmit={compare}>
      <TextInput aria-label="Table" placeholder="All tables" value={only} onValue={setOnly} />
      <Button submit variant={diff ? undefined : "primary"} disabled={busy}>Compare</Button>
    </Form>
  );
  return (
    <>
      <Notice of={notice} />
      <Card title={`Differences in ${database}`} tools={form}>
        {diff
          ? (
            <Tables
              diff={diff}
              busy={busy}
              onPick={noticed(async (name) => void await openTable(name))}
            />
          )
          : (
            <Empty icon={GitCompareArrows} title="See what has changed since">
              The backup is loaded into a scratch database and compared with yours, row by row.
              Nothing of yours is written until you have seen a preview. For a large database, name
              one table.
            </Empty>
          )}
      </Card>
      {table && (
        <Rows
          key={table.id}
          {...table}
          busy={busy}
          loadMore={noticed(loadMore)}
          preview={noticed(preview)}
        />
      )}
      {busy && (
        <div class="card recover-progress">
          <progress aria-label="Progress" />
          <span role="status">{tasks.progress}</span>
          <Button small variant="risky" notice={notice} onClick={tasks.cancel}>Stop</Button>
        </div>
      )}
      {dialog}
    </>
  );
}
