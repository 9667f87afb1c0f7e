import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { call } from "../../api.ts";
import { Card, Checkbox, LoadError, useLoad } from "../../ui/mod.ts";

const KEPT_LINES = 1000;

interface Line {
  readonly level: string;
  readonly msg: string;
  readonly ts: number;
}

interface Props {
  readonly id: string;
  readonly paused: boolean;
  /** A change has the log read at once. */
  readonly calls: number;
}

export function Logs({ id, paused, calls }: Props): VNode {
  const [follows, follow] = useState(true);
  const known = useRef<readonly Line[]>([]);
  const box = useRef<HTMLDivElement>(null);
  const atEnd = useRef(true);

  const log = useLoad(
    async () => {
      const before = known.current;
      if (paused || !follows) return before;
      // More lines can arrive in the millisecond of the last one, so that is asked for again.
      const last = before.at(-1)?.ts ?? 1;
      const { logs } = await call<{ logs: Line[] }>("GET", `logs/${id}?since=${last - 1}`);
      const inLast = (lines: readonly Line[]): number =>
        lines.filter(({ ts }) => ts === last).length;
      const fresh = logs.slice(Math.min(inLast(logs), inLast(before)));
      return fresh.length === 0 ? before : [...before, ...fresh].slice(-KEPT_LINES);
    },
    [follows, paused, calls],
    { every: 1000, keep: true },
  );
  const lines = known.current = log.data ?? known.current;

  useLayoutEffect(() => {
    if (atEnd.current) box.current!.scrollTop = box.current!.scrollHeight;
  }, [lines]);

  return (
    <Card title="Logs" tools={<Checkbox value={follows} onValue={follow}>Follow</Checkbox>}>
      <LoadError of={log} />
      <div class="body">
        {lines.length === 0 && <p class="muted">What the function prints appears here.</p>}
        <div
          ref={box}
          class="output log"
          role="log"
          tabIndex={0}
          aria-label="Lines"
          onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) =>
            atEnd.current = scrollHeight - scrollTop - clientHeight < 24}
        >
          {lines.map((line) => <LogLine key={line} {...line} />)}
        </div>
      </div>
    </Card>
  );
}

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

function LogLine({ level, msg, ts }: Line): VNode {
  return (
    <div data-level={level}>
      <time>{CLOCK.format(ts)}</time>
      <span class="level">{level}</span>
      <span class="message">{msg}</span>
    </div>
  );
}
