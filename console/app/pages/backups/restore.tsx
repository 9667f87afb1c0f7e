import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Checkbox, Dialog, Field, formatMoment, Select, TextInput } from "../../ui/mod.ts";
import { type Backup, restorable } from "./backup.ts";

interface Props {
  readonly backup: Backup;
  post(path: string, body: object): Promise<void>;
  onClose(): void;
}

export function RestoreDialog({ backup, post, onClose }: Props): VNode {
  const names = restorable(backup);
  const [database, setDatabase] = useState(names[0]!);
  const [typed, setTyped] = useState<string>();
  const [noOwner, setNoOwner] = useState(false);
  const [keepGoing, setKeepGoing] = useState(false);
  const to = typed ?? `${database}_restored`;
  const run = (): Promise<void> =>
    post(`backups/${backup.id}/restore`, { database, to: to.trim(), noOwner, keepGoing });
  return (
    <Dialog
      title="Restore into a new database"
      action={{ label: "Restore", run }}
      onClose={onClose}
    >
      <p>From the backup of {formatMoment(backup.timestamp)}. No existing database is changed.</p>
      <Field label="Database">
        <Select options={names} value={database} onValue={setDatabase} />
      </Field>
      <Field label="Name of the new database">
        <TextInput required autofocus value={to} onValue={setTyped} />
      </Field>
      <Checkbox value={noOwner} onValue={setNoOwner}>Skip owners and grants (noOwner)</Checkbox>
      <Checkbox value={keepGoing} onValue={setKeepGoing}>
        Keep going past objects that fail (keepGoing)
      </Checkbox>
    </Dialog>
  );
}
