import type { VNode } from "preact";
import {
  Age,
  Badge,
  type Column,
  Failure,
  formatDuration,
  formatMoment,
  formatSize,
} from "../../ui/mod.ts";
import { type Backup, isRunning, restorable } from "./backup.ts";

/** All but the buttons. */
export const COLUMNS: readonly Column<Backup>[] = [
  {
    name: "Taken",
    cell: ({ timestamp }) => (
      <>
        <Age of={timestamp} />
        <small>{formatMoment(timestamp)}</small>
      </>
    ),
  },
  {
    name: "Databases",
    cell: ({ databases, type }) => (
      <>
        {databases.join(", ")}
        <small>{type === "SCHEDULED" ? "Scheduled" : "Manual"}</small>
      </>
    ),
  },
  {
    name: "Status",
    cell: (backup) => (
      <>
        <Status {...backup} />
        <Restored {...backup} />
      </>
    ),
  },
  {
    name: "Size",
    cell: (backup) =>
      backup.size > 0 && !isRunning(backup)
        ? formatSize(backup.size)
        : <span class="muted">–</span>,
  },
  { name: "Verification", cell: (backup) => <Verification {...backup} /> },
];

function Failed({ error }: { error: string | null | undefined }): VNode {
  return (
    <>
      <Badge tone="bad">Failed</Badge>
      <Failure text={error} />
    </>
  );
}

function Status(backup: Backup): VNode {
  if (isRunning(backup)) return <Badge tone="busy">Running</Badge>;
  if (backup.status === "FAILED") return <Failed error={backup.error} />;
  const took = formatDuration(Date.parse(backup.finishedAt!) - Date.parse(backup.timestamp));
  const warned = backup.warnings.length > 0 ? ", with warnings in the details" : "";
  return (
    <>
      {backup.purged ? <Badge>Purged</Badge> : <Badge tone="good">Completed</Badge>}
      <small>{backup.purged ? "Removed by retention" : `in ${took}${warned}`}</small>
    </>
  );
}

function Restored({ restore }: Backup): VNode | null {
  if (restore === null) return null;
  if (isRunning(restore)) return <small>Restoring into “{restore.to}”…</small>;
  if (restore.status === "FAILED") {
    return <Failure text={`The restore into “${restore.to}” failed. ${restore.error}`} />;
  }
  return (
    <small>
      Restored into “{restore.to}” <Age of={restore.finishedAt!} />
    </small>
  );
}

function Verification(backup: Backup): VNode {
  const { verified, verification } = backup;
  if (isRunning(verification)) return <Badge tone="busy">Verifying</Badge>;
  if (verified === false) return <Failed error={verification?.error} />;
  if (!verified) {
    return <span class="muted">{restorable(backup).length > 0 ? "Not verified" : "–"}</span>;
  }
  const unread = verification?.sets?.some(({ kind, read }) =>
    kind === "database" && read === false
  );
  return (
    <>
      <Badge tone="good">Verified</Badge>
      <small>
        {unread && "checksums only, "}
        {verification ? <Age of={verification.finishedAt!} /> : "by a trial restore"}
      </small>
    </>
  );
}
