import { ListChecks, Trash2 } from "lucide";
import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { call } from "../../api.ts";
import { addressOf, navigate } from "../../route.ts";
import { Button, Confirm, formatCount, Icon, LoadError, useDialog, useLoad } from "../../ui/mod.ts";
import { Invoke } from "./invoke.tsx";
import { Logs } from "./logs.tsx";
import type { Script, Summary } from "./script.ts";
import { Source, useDraft } from "./source.tsx";
import { Triggers } from "./triggers.tsx";
import { type Version, Versions } from "./versions.tsx";

interface Props {
  readonly id: string;
  /** Its line of `/scripts`, or nothing once it is gone. */
  readonly summary: Summary | undefined;
  refreshList(): Promise<void>;
}

/** One deployed function. */
export function Detail({ id, summary, refreshList }: Props): VNode {
  const [dialog, open] = useDialog();
  const [deleting, setDeleting] = useState(false);
  const [, setDraft] = useDraft(id);
  const loaded = useLoad(() =>
    Promise.all([
      call<Script>("GET", `scripts/${id}`),
      call<{ versions: Version[] }>("GET", `scripts/${id}/versions`),
    ]), []);
  const [script, history] = loaded.data ?? [];
  const [asked] = useState({ version: summary?.version });
  // Someone else has deployed, or the last load failed.
  useLayoutEffect(() => {
    const outdated = summary?.version !== asked.version || loaded.error;
    asked.version = summary?.version;
    if (summary && outdated) loaded.refresh();
  }, [summary]);

  async function reload(): Promise<void> {
    await loaded.refresh();
    await refreshList();
  }

  async function remove(): Promise<void> {
    setDeleting(true);
    await call("DELETE", `delete/${id}`).catch((error) => {
      setDeleting(false);
      throw error;
    });
    setDraft(undefined);
    await refreshList();
    navigate("#/functions");
  }

  const askToDelete = (): void =>
    open((close) => (
      <Confirm title="Delete this function?" label="Delete" run={remove} onClose={close}>
        This removes <code>{id}</code> with its versions and secrets, for good.
      </Confirm>
    ));

  return (
    <>
      <header class="heading">
        <div>
          <h2 class="id">{id}</h2>
          <p class="muted">
            {summary &&
              `Version ${summary.version} · ${formatCount(summary.invocations, "call")} · `}
            /invoke/{id}
          </p>
        </div>
        <div class="tools">
          <a class="button" href={addressOf(["jobs"], { function: id })}>
            <Icon of={ListChecks} />Its jobs
          </a>
          <Button variant="risky" icon={Trash2} onClick={askToDelete}>Delete</Button>
        </div>
      </header>
      {!summary && !deleting && (
        <p class="notice warn" role="status">
          This function has been deleted. Deploy creates it anew, with no secrets.
        </p>
      )}
      <LoadError of={loaded} />
      {script && <Triggers script={script} />}
      {script && (
        <div class="workbench">
          <Source id={id} script={script} onDeployed={reload} />
          <div class="stack">
            <Invoke id={id} onAnswered={refreshList} />
            <Logs id={id} paused={deleting || !summary} calls={summary?.invocations ?? 0} />
          </div>
          <Versions id={id} versions={history!.versions} onRolledBack={reload} />
        </div>
      )}
      {dialog}
    </>
  );
}
