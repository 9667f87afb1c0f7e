import type { ComponentChildren, VNode } from "preact";
import { Dialog, Facts, Failure, formatMoment, formatSize } from "../../ui/mod.ts";
import { HookResults } from "../jobs/hook_results.tsx";
import type { Backup, Omission } from "./backup.ts";

export function DetailsDialog({ backup, onClose }: { backup: Backup; onClose(): void }): VNode {
  const { id, projectId, timestamp, error, warnings, files, hooks, restore } = backup;
  const places = files.flatMap(({ path, remote, size }) =>
    [path, remote].filter(Boolean).map((place) => (
      <div key={place} class="backup-file">
        <code>{place}</code>
        <span class="muted">{formatSize(size)}</span>
      </div>
    ))
  );
  const results = (event: string) => hooks[event] && <HookResults of={hooks[event]} />;
  return (
    <Dialog title={`Backup of ${formatMoment(timestamp)}`} shape="wide" onClose={onClose}>
      <Facts
        of={{
          "Id": <code>{id}</code>,
          "Project": projectId,
          "Error": error && <Failure text={error} />,
          "Warnings": warnings.length > 0 && warnings.map((text) => <p key={text}>{text}</p>),
          "Files": places.length > 0 ? places : <span class="muted">None</span>,
          "Skipped by the restore": omissions(restore?.skipped),
          "Failed in the restore": omissions(restore?.failed),
          "pre-backup": results("pre-backup"),
          "post-backup": results("post-backup"),
        }}
      />
    </Dialog>
  );
}

function omissions(list: readonly Omission[] = []): ComponentChildren {
  return list.length > 0 && list.map(({ object, reason }, index) => (
    <p key={index}>
      <code>{object}</code> {reason}
    </p>
  ));
}
