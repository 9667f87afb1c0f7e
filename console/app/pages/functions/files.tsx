import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Editor, Select } from "../../ui/mod.ts";

/** The files of a bundled function as they were written. An edit could not be bundled here. */
export function BundleFiles({ sources }: { sources: Readonly<Record<string, string>> }): VNode {
  const names = Object.keys(sources);
  const [chosen, choose] = useState("");
  const name = names.includes(chosen) ? chosen : names[0] ?? "";
  return (
    <>
      <div class="bundled">
        <Select aria-label="File" options={names} value={name} onValue={choose} />
        <small>
          This function is bundled. To change it, edit its files and run <code>howdah push</code> or
          {" "}
          <code>howdah deploy</code>.
        </small>
      </div>
      <Editor
        label="Source file"
        language={name.endsWith(".json") ? "json" : "typescript"}
        value={sources[name] ?? ""}
      />
    </>
  );
}
