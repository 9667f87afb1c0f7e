import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { call } from "../../api.ts";
import { useConsole, useKept } from "../../context.ts";
import {
  Badge,
  Button,
  Card,
  Editor,
  Field,
  Form,
  Notice,
  TextInput,
  useNotice,
} from "../../ui/mod.ts";
import { BundleFiles } from "./files.tsx";
import { NEW } from "./links.tsx";
import type { Script } from "./script.ts";
import { Settings } from "./settings.tsx";
import { deployFields, same, type Values, valuesOf } from "./values.ts";

/** Edits that are not deployed, and the version on which they began. */
interface Draft {
  readonly values: Values;
  readonly version: number | undefined;
}

interface Deployed {
  readonly id: string;
  readonly version: number;
  readonly unchanged?: boolean;
  readonly warnings?: readonly string[];
}

/** A function's draft, which outlasts a change of page. The third value reads it anew. */
export function useDraft(
  id: string,
): [Draft | undefined, (draft: Draft | undefined) => void, () => Draft | undefined] {
  const { kept, unsaved } = useConsole();
  const key = `function ${id}`;
  const [draft, keep] = useKept<Draft | undefined>(key, undefined);
  return [draft, (next) => {
    unsaved[next ? "add" : "delete"](key);
    keep(next);
  }, () => kept.get(key) as Draft | undefined];
}

interface Props {
  /** `NEW` asks for one. */
  readonly id: string;
  readonly script: Script;
  onDeployed(id: string): Promise<void>;
}

/** The form that edits and deploys a function. */
export function Source({ id, script, onDeployed }: Props): VNode {
  const notice = useNotice();
  const [draft, setDraft, latestDraft] = useDraft(id);
  const [deploying, setDeploying] = useState(false);
  const clean = valuesOf(script);
  const values = draft?.values ?? clean;
  const code = values.code ?? clean.code;
  useLayoutEffect(() => void (deploying || notice.clear()), [script.version]);

  function change(part: Partial<Values>): void {
    const before = latestDraft() ?? { values: clean, version: script.version };
    const next = { ...before.values, ...part };
    setDraft(same(next, clean) ? undefined : { ...before, values: next });
  }

  async function deploy(): Promise<void> {
    const fields = deployFields(values, script);
    const request = { id: id === NEW ? await unused(values.id.trim()) : id, ...fields };
    setDeploying(true);
    try {
      const { version, unchanged, warnings = [] } = await call<Deployed>("POST", "deploy", request);
      await onDeployed(request.id);
      // What was typed while the deploy ran stays an edit.
      const typed = latestDraft()?.values ?? values;
      setDraft(id === NEW || same(typed, values) ? undefined : { values: typed, version });
      const outcome = `Version ${version} is ${unchanged ? "unchanged" : "deployed"}.`;
      notice.succeed([outcome, ...warnings].join(" "));
    } finally {
      setDeploying(false);
    }
  }

  function discard(): void {
    setDraft(undefined);
    notice.clear();
    document.querySelector<HTMLElement>(".source summary")?.focus();
  }

  const edited = draft && (
    <>
      <Badge tone="warn">Not deployed</Badge>
      <Button small onClick={discard}>Discard</Button>
    </>
  );
  const overtaken = draft && draft.version !== script.version && !deploying && {
    tone: "warn" as const,
    text: `Version ${script.version} has become current since you began to edit. ` +
      "Deploy to replace it, or discard your edits to see it.",
  };
  return (
    <Card title="Source" tools={edited}>
      <Form class="source" notice={notice} onSubmit={deploy}>
        {id === NEW && (
          <Field label="Id" hint="Letters, digits, dots, hyphens and underscores.">
            <TextInput
              name="id"
              required
              placeholder="hello"
              value={values.id}
              onValue={(id) => change({ id })}
            />
          </Field>
        )}
        {code === null ? <BundleFiles sources={script.sources!} /> : (
          <Editor
            label="Code"
            language="typescript"
            value={code}
            onValue={(code) => change({ code })}
          />
        )}
        <Settings values={values} secretNames={script.secretNames ?? []} onChange={change} />
        <Notice of={{ shown: notice.shown ?? (overtaken || undefined) }} />
        <footer>
          <Button submit variant="primary">Deploy</Button>
          {code !== null && <small>Ctrl+Enter deploys. Esc, then Tab, leaves the code.</small>}
        </footer>
      </Form>
    </Card>
  );
}

/** To the service, a deploy under a taken id is a new version. */
async function unused(id: string): Promise<string> {
  const { scripts } = await call<{ scripts: { id: string }[] }>("GET", "scripts");
  if (!scripts.some((script) => script.id === id)) return id;
  throw new Error(`${id} exists already: choose another id, or open that function to change it.`);
}
