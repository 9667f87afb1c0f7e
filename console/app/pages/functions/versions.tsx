import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import { call } from "../../api.ts";
import {
  Age,
  Badge,
  Button,
  Card,
  type Column,
  Dialog,
  Editor,
  formatSize,
  Notice,
  Table,
  useDialog,
  useNotice,
} from "../../ui/mod.ts";
import { BundleFiles } from "./files.tsx";
import type { Script } from "./script.ts";

export interface Version {
  readonly version: number;
  readonly current: boolean;
  readonly deployedAt: string;
  readonly codeBytes: number;
}

interface Props {
  readonly id: string;
  readonly versions: readonly Version[];
  onRolledBack(): Promise<void>;
}

export function Versions({ id, versions, onRolledBack }: Props): VNode {
  const notice = useNotice();
  const [dialog, open] = useDialog();
  useLayoutEffect(notice.clear, [versions[0]?.version]);

  async function view(version: number): Promise<void> {
    const { code, sources } = await call<Script>("GET", `scripts/${id}?version=${version}`);
    open((close) => (
      <Dialog title={`Version ${version}`} shape="wide" onClose={close}>
        {sources
          ? <BundleFiles sources={sources} />
          : <Editor label="Source file" language="typescript" value={code} />}
      </Dialog>
    ));
  }

  function askToRollBack(version: number): void {
    async function run(): Promise<void> {
      await call("POST", `scripts/${id}/rollback`, { version });
      await onRolledBack();
      notice.succeed(`Version ${version} is current.`);
    }
    open((close) => (
      <Dialog
        title={`Roll back to version ${version}?`}
        action={{ label: "Roll back", run }}
        onClose={close}
      >
        <p>Its code, settings and secrets take over at once. Later versions are kept.</p>
      </Dialog>
    ));
  }

  const columns: Column<Version>[] = [
    {
      name: "Version",
      cell: ({ version, current }) => <>{version} {current && <Badge tone="good">Current</Badge>}
      </>,
    },
    {
      name: "Deployed",
      cell: ({ deployedAt, codeBytes }) => (
        <>
          <Age of={deployedAt} /> <span class="muted age">· {formatSize(codeBytes)}</span>
        </>
      ),
    },
    {
      name: "Actions",
      cell: ({ version, current }) => (
        <>
          <Button
            small
            notice={notice}
            label={`View version ${version}`}
            onClick={() => view(version)}
          >
            View
          </Button>
          {!current && (
            <Button
              small
              label={`Roll back to version ${version}`}
              onClick={() => askToRollBack(version)}
            >
              Roll back
            </Button>
          )}
        </>
      ),
    },
  ];
  return (
    <Card title="Versions">
      <Notice of={notice} />
      <Table label="Versions" columns={columns} rows={versions} keyOf={(row) => row.version} />
      {dialog}
    </Card>
  );
}
