import { Archive } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call } from "../../api.ts";
import { addressOf } from "../../route.ts";
import {
  Button,
  Empty,
  LoadError,
  Notice,
  PageHeader,
  Table,
  useDialog,
  useLoad,
  useNotice,
} from "../../ui/mod.ts";
import { Schedule } from "../../ui/schedule.tsx";
import { type Backup, type BackupList, isRunning, restorable } from "./backup.ts";
import { COLUMNS } from "./cells.tsx";
import { DetailsDialog } from "./details.tsx";
import { Progress } from "./progress.tsx";
import { RestoreDialog } from "./restore.tsx";
import { Sizes } from "./sizes.tsx";

const PAGE_SIZE = 100;
const HISTORY = 1000;

/** What is being done with a backup, in a word. */
function taskOf({ verification, restore, diff, recovery }: Backup): string | undefined {
  return Object.entries({ verification, restore, comparison: diff, recovery })
    .find(([, task]) => isRunning(task))?.[0];
}

const isBusy = (backup: Backup): boolean => isRunning(backup) || taskOf(backup) !== undefined;

export function Backups(): VNode {
  const notice = useNotice();
  const [dialog, open] = useDialog();
  const [limit, setLimit] = useState(PAGE_SIZE);
  const list = useLoad(() => call<BackupList>("GET", `backups?limit=${limit}`), [limit], {
    every: ({ backups }) => backups.some(isBusy) ? 500 : 4000,
    keep: true,
  });
  const { backups, schedule } = list.data ?? {};
  const running = backups?.find(isRunning);

  async function post(path: string, body?: object): Promise<void> {
    await call("POST", path, body);
    await list.refresh();
  }

  const button = (label: string, work: () => unknown): VNode => (
    <Button key={label} small notice={notice} onClick={work}>{label}</Button>
  );

  function actions(backup: Backup): VNode[] {
    if (isRunning(backup)) return [];
    const details = button("Details", () => {
      open((close) => <DetailsDialog backup={backup} onClose={close} />);
    });
    const what = taskOf(backup);
    if (what !== undefined) {
      // Details first: a row's first button takes the focus when the focused one goes.
      return [details, button(`Cancel ${what}`, () => post(`backups/${backup.id}/cancel`))];
    }
    if (restorable(backup).length === 0) return [details];
    return [
      details,
      <a key="Compare" class="button small" href={addressOf(["backups", backup.id])}>Compare</a>,
      button("Verify", () => post(`backups/${backup.id}/verify`)),
      button("Restore", () => {
        open((close) => <RestoreDialog backup={backup} post={post} onClose={close} />);
      }),
    ];
  }

  const start = (
    <Button
      variant="primary"
      disabled={running !== undefined}
      notice={notice}
      onClick={() => post("backups")}
    >
      Back up now
    </Button>
  );
  const cancel = (): Promise<void> => post(`backups/${running!.id}/cancel`);
  return (
    <div class="page">
      <PageHeader title="Backups" tools={start}>
        {!backups ? "\u00a0" : schedule ? <Schedule line={schedule} /> : (
          <>
            No schedule. <code>BACKUP_SCHEDULE</code> sets one.
          </>
        )}
      </PageHeader>
      <Notice of={notice} />
      <LoadError of={list} />
      {running && <Progress backup={running} tools={button("Cancel backup", cancel)} />}
      {backups && <Sizes backups={backups} />}
      <div class="card">
        <Table
          label="Backups"
          columns={[...COLUMNS, { name: "Actions", cell: actions }]}
          rows={backups}
          error={list.error}
          keyOf={({ id }) => id}
          empty={
            <Empty icon={Archive} title="No backups yet">
              Take the first one now. It does not block writes.
            </Empty>
          }
        />
      </div>
      {backups?.length === limit && limit < HISTORY && (
        <div class="centred">
          <Button onClick={() => setLimit(limit + PAGE_SIZE)}>Show older backups</Button>
        </div>
      )}
      {dialog}
    </div>
  );
}
