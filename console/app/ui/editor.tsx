import type { CompletionSource } from "@codemirror/autocomplete";
import type { SQLNamespace } from "@codemirror/lang-sql";
import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { MountedEditor } from "./codemirror.ts";
import { useLoad } from "./load.ts";

export interface EditorProps {
  /** Its name, for screen readers. */
  readonly label: string;
  readonly language: "typescript" | "json" | "sql" | "text";
  readonly value: string;
  /** Without it, the text is read-only. */
  onValue?(value: string): void;
  /** Told the selected text, which may be empty, and where it starts, whenever it changes. */
  onSelection?(text: string, from: number): void;
  /** What SQL completes: schemas, their tables, and each table's columns. Keep its identity. */
  readonly schema?: SQLNamespace;
  /** More to complete, beside what the language offers. Keep its identity. */
  readonly complete?: CompletionSource;
  /** Where an error is. The word there is underlined, and scrolled into view. */
  readonly mark?: number;
  readonly placeholder?: string;
  /** As high as its text, with long lines wrapped and no numbers. Else CSS gives the height. */
  readonly compact?: boolean;
}

/** CodeMirror, loaded when it is first shown. Ctrl+Enter is left to the `Form` around it. */
export function Editor(props: EditorProps): VNode {
  const host = useRef<HTMLDivElement>(null);
  const mounted = useRef<MountedEditor | undefined>(undefined);
  const { data: module, error } = useLoad(() => import("./codemirror.ts"), []);
  useLayoutEffect(() => {
    mounted.current = module?.mountEditor(host.current!, props);
    return () => mounted.current?.destroy();
  }, [module]);
  useLayoutEffect(() => mounted.current?.update(props));
  return (
    <div ref={host} class={props.compact ? "editor compact" : "editor"}>
      {error && <p class="notice bad">The editor could not be loaded. Reload the page.</p>}
    </div>
  );
}
