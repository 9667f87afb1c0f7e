import { ArrowLeft, GitCompareArrows } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call } from "../../../api.ts";
import {
  Age,
  Empty,
  formatMoment,
  Icon,
  LoadError,
  Loading,
  PageHeader,
  Select,
  useLoad,
} from "../../../ui/mod.ts";
import { type Backup, restorable } from "../backup.ts";
import { Comparison } from "./comparison.tsx";

/** Compares a backup with the live database, and brings rows back from it. */
export function RecoverPage({ id }: { id: string }): VNode {
  const loaded = useLoad(() => call<Backup>("GET", `backups/${encodeURIComponent(id)}`), [id]);
  const backup = loaded.data;
  const names = backup ? restorable(backup) : [];
  const [chosen, choose] = useState<string>();
  const database = chosen ?? names[0];
  const databases = names.length > 1 && (
    <Select aria-label="Database" options={names} value={database!} onValue={choose} />
  );
  return (
    <div class="page">
      <a class="recover-back" href="#/backups">
        <Icon of={ArrowLeft} />All backups
      </a>
      <PageHeader title="Recover rows" tools={databases}>
        {backup && (
          <>
            From the backup of {formatMoment(backup.timestamp)}, <Age of={backup.timestamp} />
          </>
        )}
      </PageHeader>
      <LoadError of={loaded} />
      {loaded.loading && <Loading />}
      {database !== undefined && <Comparison key={database} backupId={id} database={database} />}
      {backup && database === undefined && (
        <Empty icon={GitCompareArrows} title="This backup has no dump">
          It is still running, has failed or has been purged.
        </Empty>
      )}
    </div>
  );
}
