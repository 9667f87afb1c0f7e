import { Eye, X } from "lucide";
import type { VNode } from "preact";
import { useId, useState } from "preact/hooks";
import { call } from "../api.ts";
import { useConsole, useKept } from "../context.ts";
import { indented, parseTyped } from "../json.ts";
import { Button, Dialog, Field, TextArea, TextInput, useLoad } from "../ui/mod.ts";
import type { ViewAs } from "../view_as.ts";

const EXAMPLE_CLAIMS = '{ "sub": "alice" }';

interface Props {
  onChange(viewAs: ViewAs | undefined): void;
}

/** Says whose eyes the console is using, and changes them. */
export function ViewAsControl({ onChange }: Props): VNode {
  const { viewAs } = useConsole();
  const [open, setOpen] = useState(false);
  const subject = viewAs && JSON.parse(viewAs.claims).sub;
  return (
    <div class={viewAs ? "view-as active" : "view-as"}>
      <Button icon={Eye} onClick={() => setOpen(true)}>
        {viewAs
          ? (
            <span>
              <span class="lead">Viewing as</span> <strong>{viewAs.role}</strong>
              {typeof subject === "string" && ` · ${subject}`}
            </span>
          )
          : "View as"}
      </Button>
      {viewAs && <Button icon={X} label="Stop viewing as" onClick={() => onChange(undefined)} />}
      {open && <ViewAsDialog onChange={onChange} onClose={() => setOpen(false)} />}
    </div>
  );
}

function ViewAsDialog({ onChange, onClose }: Props & { onClose(): void }): VNode {
  const { viewAs } = useConsole();
  const [last, setLast] = useKept("view-as", viewAs);
  const [role, setRole] = useState(last?.role ?? "");
  const [claims, setClaims] = useState(last && last.claims !== "{}" ? indented(last.claims) : "");
  const list = useId();
  // Only suggestions: if they cannot be read, a role can still be typed.
  const roles = useLoad(() => call<{ roles: string[] }>("GET", "data/roles"), []).data?.roles;

  function apply(): void {
    const parsed = JSON.stringify(parseTyped("Claims", claims.trim() || "{}"));
    if (!parsed.startsWith("{")) throw new Error("Claims must be a JSON object.");
    // A header cannot carry other characters.
    if (/[^ -\xff]/.test(role)) throw new Error("Only a role named in Latin letters can be used.");
    const next = { role, claims: parsed };
    setLast(next);
    onChange(next);
  }

  return (
    <Dialog title="View as a caller" onClose={onClose} action={{ label: "Apply", run: apply }}>
      <p class="muted">
        Data, SQL, GraphQL and Invoke then have this caller's grants and row security. What you
        change as them is really changed.
      </p>
      <Field label="Role">
        <TextInput value={role} onValue={setRole} list={list} required placeholder="member" />
      </Field>
      <datalist id={list}>{roles?.map((name) => <option key={name} value={name} />)}</datalist>
      <Field label="Claims" hint="What the caller's token would hold, as JSON.">
        <TextArea value={claims} onValue={setClaims} rows={5} placeholder={EXAMPLE_CLAIMS} />
      </Field>
    </Dialog>
  );
}
