import { Plus } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Icon, TextInput } from "../../ui/mod.ts";
import { functionAddress, NEW_FUNCTION } from "./links.tsx";
import { type Summary, traitsOf } from "./script.ts";

const FILTER_FROM = 9;

interface Props {
  readonly scripts: readonly Summary[];
  readonly openId: string | undefined;
}

/** The list of functions, with a filter once it is long. */
export function FunctionList({ scripts, openId }: Props): VNode {
  const [filter, setFilter] = useState("");
  const part = filter.trim().toLowerCase();
  const matching = scripts.filter(({ id }) => id.toLowerCase().includes(part));
  return (
    <nav class="index" aria-label="Functions">
      <header>
        <h1>Functions</h1>
        <a class="button small" href={NEW_FUNCTION}>
          <Icon of={Plus} />New
        </a>
      </header>
      {(scripts.length >= FILTER_FROM || filter !== "") && (
        <TextInput
          search
          placeholder="Filter"
          aria-label="Filter functions"
          value={filter}
          onValue={setFilter}
        />
      )}
      <ul>
        {matching.map((script) => (
          <li key={script.id}>
            <a
              href={functionAddress(script.id)}
              aria-current={script.id === openId ? "true" : undefined}
            >
              <span class="id">{script.id}</span>
              <small>{[`v${script.version}`, ...traitsOf(script)].join(" · ")}</small>
            </a>
          </li>
        ))}
      </ul>
      {part !== "" && matching.length === 0 && <p class="muted">No function matches.</p>}
    </nav>
  );
}
