import type { VNode } from "preact";
import { Badge, Failure, formatDuration } from "../../ui/mod.ts";
import { FunctionLink } from "../functions/links.tsx";

export interface HookResult {
  readonly id: string;
  readonly ok: boolean;
  readonly error?: string;
  readonly durationMs: number;
}

/** How each function that an event called has done. */
export function HookResults({ of: results }: { of: readonly HookResult[] }): VNode {
  if (results.length === 0) return <span class="muted">No function was bound</span>;
  return (
    <>
      {results.map(({ id, ok, error, durationMs }) => (
        <div key={id} class="hook-result">
          <Badge tone={ok ? "good" : "bad"}>{ok ? "OK" : "Failed"}</Badge>
          <div>
            <FunctionLink id={id} /> <span class="muted">{formatDuration(durationMs)}</span>
            <Failure text={error} />
          </div>
        </div>
      ))}
    </>
  );
}
