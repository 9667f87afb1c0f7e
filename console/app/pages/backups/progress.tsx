import type { ComponentChildren, VNode } from "preact";
import { Badge, Card, formatDuration, formatSize, type Tone } from "../../ui/mod.ts";
import type { Backup, DatabaseProgress } from "./backup.ts";

const PHASES: Readonly<Record<string, string>> = {
  "pre-hooks": "Running the pre-backup hooks",
  "pausing": "Pausing replay on the standby",
  "dumping": "Dumping",
  "purging": "Purging old backups",
  "post-hooks": "Running the post-backup hooks",
};
const TONES: Readonly<Record<string, Tone>> = { done: "good", failed: "bad" };

/** The backup that is running. pg_dump does not know its final size, so there is no percentage. */
export function Progress({ backup, tools }: { backup: Backup; tools: ComponentChildren }): VNode {
  const { progress, size, timestamp } = backup;
  const elapsed = formatDuration(Math.max(0, Date.now() - Date.parse(timestamp)));
  return (
    <Card title="Backup in progress" tools={tools}>
      <div class="body">
        <p>
          <strong role="status">{PHASES[progress?.phase ?? ""] ?? "Starting"}</strong>
          <span class="muted">{` · ${formatSize(size)} written in ${elapsed}`}</span>
        </p>
        <progress aria-label="Backup" />
        <ul class="backup-steps">
          {progress?.databases.map((database) => <Step key={database.name} {...database} />)}
        </ul>
      </div>
    </Card>
  );
}

function Step({ name, step, size, waitingFor: wait }: DatabaseProgress): VNode {
  const sessions = wait?.blockers.map(({ pid }) => `session ${pid}`).join(" and ");
  return (
    <li>
      <Badge tone={step === "waiting" ? undefined : TONES[step] ?? "busy"}>{step}</Badge> {name}
      <span class="muted">
        {size > 0 && ` · ${formatSize(size)}`}
        {wait && ` · waiting for a lock on ${wait.table}${sessions && `, behind ${sessions}`}`}
      </span>
    </li>
  );
}
