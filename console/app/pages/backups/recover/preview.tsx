import type { VNode } from "preact";
import { Dialog } from "../../../ui/mod.ts";
import { describeKey, type Recovery } from "./results.ts";

interface Props {
  readonly preview: Recovery;
  apply(): void;
  onClose(): void;
}

export function conflictsOf({ conflicts = [] }: Recovery): string[] {
  return conflicts.map(({ table, key, reason }) =>
    `${[table, describeKey(key)].filter(Boolean).join(", ")}: ${reason}`
  );
}

/** What a recovery would do. With a conflict, or nothing to do, it cannot be applied. */
export function PreviewDialog({ preview, apply, onClose }: Props): VNode {
  const conflicts = conflictsOf(preview);
  const writes = preview.tables.some(({ inserted, updated }) => inserted + updated > 0);
  const possible = writes && conflicts.length === 0;
  return (
    <Dialog
      title={possible ? "Recover these rows?" : "Nothing can be recovered"}
      action={possible ? { label: "Recover", run: apply } : undefined}
      onClose={onClose}
    >
      <ul class="recover-summary">
        {preview.summary.map((sentence) => <li key={sentence}>{sentence}</li>)}
      </ul>
      {conflicts.length > 0 && <p class="notice bad">{conflicts.join("\n")}</p>}
      {preview.warnings?.map((warning) => <p key={warning} class="notice warn">{warning}</p>)}
      {possible && <p class="muted">It is one transaction, and deletes nothing.</p>}
    </Dialog>
  );
}
