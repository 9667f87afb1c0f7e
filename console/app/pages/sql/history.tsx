import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "../../ui/mod.ts";

/** State that outlasts a reload. It goes with the tab, since SQL may hold a password. */
export function useStored<T>(key: string, initial: T): [T, (value: T) => void] {
  const [value, setValue] = useState<T>(() =>
    JSON.parse(sessionStorage.getItem(key) ?? "null") ?? initial
  );
  return [value, (next) => {
    setValue(next);
    try {
      sessionStorage.setItem(key, JSON.stringify(next));
    } catch {
      // The storage is full, so it lasts only until the page is left.
    }
  }];
}

interface Props {
  readonly scripts: readonly string[];
  readonly current: string;
  onChoose(script: string): void;
  onClear(): void;
}

export function History({ scripts, current, onChoose, onClear }: Props): VNode {
  return (
    <aside class="index sql-history" aria-label="History">
      <header>
        <h1>SQL</h1>
      </header>
      <div class="sql-history-title">
        <h2>History</h2>
        {scripts.length > 0 && (
          <Button small variant="quiet" label="Clear the history" onClick={onClear}>Clear</Button>
        )}
      </div>
      {scripts.length === 0
        ? <small>What you run is listed here, for as long as this tab is open.</small>
        : (
          <ul>
            {scripts.map((script) => (
              <li key={script}>
                <button
                  type="button"
                  aria-current={script === current || undefined}
                  onClick={() => onChoose(script)}
                >
                  <span>{script.trim().slice(0, 120)}</span>
                </button>
              </li>
            ))}
          </ul>
        )}
    </aside>
  );
}
