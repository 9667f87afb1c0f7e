import type { VNode } from "preact";
import { call } from "../../api.ts";
import { Age, Badge, Card, Facts, Failure, formatSize, LoadError, useLoad } from "../../ui/mod.ts";
import { Schedule } from "../../ui/schedule.tsx";
import { type Backup, type BackupList, isRunning } from "../backups/backup.ts";

export function BackupSummary(): VNode {
  const loaded = useLoad(() => call<BackupList>("GET", "backups"), [], { every: 10_000 });
  const { backups, schedule } = loaded.data ?? {};
  const last = backups?.[0];
  const good = backups?.find(({ status }) => status === "COMPLETED");
  const none = (text: string): VNode => <span class="muted">{text}</span>;
  return (
    <Card title="Backups" tools={<a href="#/backups">See all</a>}>
      <LoadError of={loaded} />
      {backups && (
        <div class="body">
          <Facts
            of={{
              "Last": last ? <Outcome {...last} /> : none("None has been taken"),
              "Last good": good !== last && (good ? <Outcome {...good} /> : none("None")),
              "Next": schedule ? <Schedule line={schedule} /> : (
                <span class="muted">
                  No schedule. <code>BACKUP_SCHEDULE</code> sets one.
                </span>
              ),
            }}
          />
        </div>
      )}
    </Card>
  );
}

function Outcome(backup: Backup): VNode {
  const [tone, word] = isRunning(backup)
    ? ["busy", "Running"] as const
    : backup.status === "FAILED"
    ? ["bad", "Failed"] as const
    : ["good", backup.verified ? "Verified" : "Completed"] as const;
  return (
    <>
      <Badge tone={tone}>{word}</Badge> <Age of={backup.timestamp} />
      {backup.size > 0 && <span class="muted">{` · ${formatSize(backup.size)}`}</span>}
      <Failure text={backup.error} />
    </>
  );
}
