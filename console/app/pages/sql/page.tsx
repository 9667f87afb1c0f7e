import { Gauge, ListTree, Lock, LockOpen, Play, Square, SquareTerminal } from "lucide";
import type { VNode } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import type { SqlNames } from "../../../../data/wire/mod.ts";
import {
  Button,
  Confirm,
  Editor,
  Empty,
  Form,
  Select,
  useDialog,
  useLoad,
  useNotice,
} from "../../ui/mod.ts";
import { useRequests } from "../data/requests.ts";
import { columnsInUse, completionsOf } from "./completions.ts";
import { History, useStored } from "./history.tsx";
import { Outcome } from "./outcome.tsx";
import { type Job, useRunner } from "./runner.ts";

const LIMITS = ["100", "1000", "10000"] as const;
const HISTORY_LENGTH = 30;
/**
 * Errs on the side of asking, as for one of these words in a string. Only a word on the same line
 * makes one harmless, as in ON DELETE: the line before may end in a comment.
 */
const DELETES = /\b(?<!\b(?:on|or|for|after|before)[ \t]+)(delete|drop|truncate)\b/i;

export default function SqlPage(): VNode {
  const requests = useRequests();
  const notice = useNotice();
  const [dialog, open] = useDialog();
  const [text, setText] = useStored("howdah:sql", "");
  const [history, setHistory] = useStored<readonly string[]>("howdah:sql-history", []);
  const [limit, setLimit] = useStored<typeof LIMITS[number]>("howdah:sql-limit", "1000");
  const [write, setWrite] = useState(false);
  const [selection, setSelection] = useState({ text: "", from: 0 });
  const names = useLoad((signal) => requests.get<SqlNames>("sql/names", signal), [requests], {
    keep: true,
  });
  const schema = useMemo(() => names.data && completionsOf(names.data), [names.data]);
  const complete = useMemo(() => names.data && columnsInUse(names.data), [names.data]);
  const runner = useRunner(requests);
  const { running, last } = runner;
  // Ctrl+Enter may come before the keystroke ahead of it has been rendered.
  const latest = useRef({ text, selection });
  latest.current = { text, selection };

  function start(explain?: Job["explain"]): void {
    const { text, selection } = latest.current;
    const { text: sql, from } = selection.text.trim() ? selection : { text, from: 0 };
    if (running || sql.trim() === "") return;
    const run = (): void => {
      setHistory([sql, ...history.filter((earlier) => earlier !== sql)].slice(0, HISTORY_LENGTH));
      runner.start({ sql, write, explain, limit: Number(limit), script: text, from })
        .then(() => write ? names.refresh() : undefined);
    };
    const verb = write && !explain && DELETES.exec(sql)?.[1];
    if (!verb) return run();
    open((close) => (
      <Confirm title={`Run ${verb.toUpperCase()}?`} label="Run" run={run} onClose={close}>
        Writes are allowed, and only a backup can bring back what this removes.
      </Confirm>
    ));
  }

  const position = last?.run?.error?.position;
  const mark = position === undefined || last!.job.script !== text
    ? undefined
    : last!.job.from + position;
  const idle = running || text.trim() === "";
  return (
    <div class="split sql-split">
      <History
        scripts={history}
        current={text}
        onChoose={(script) => {
          // What has not been run yet would otherwise be lost.
          if (text.trim() && !history.includes(text)) setHistory([text, ...history]);
          setText(script);
          setSelection({ text: "", from: 0 });
        }}
        onClear={() => setHistory([])}
      />
      <div class="sql-work">
        <Form
          class={write ? "sql-form writing" : "sql-form"}
          notice={notice}
          onSubmit={() => start()}
        >
          <div class="toolbar">
            <div class="sql-mode" role="group" aria-label="Access">
              <Button small icon={Lock} pressed={!write} onClick={() => setWrite(false)}>
                Read-only
              </Button>
              <Button small icon={LockOpen} pressed={write} onClick={() => setWrite(true)}>
                Allow writes
              </Button>
            </div>
            <Select
              aria-label="Row limit"
              value={limit}
              onValue={setLimit}
              options={LIMITS.map((rows) =>
                [rows, `${Number(rows).toLocaleString("en")} rows`] as const
              )}
            />
            <div class="tools">
              <Button small icon={ListTree} disabled={idle} onClick={() => start("plan")}>
                Explain
              </Button>
              <Button small icon={Gauge} disabled={idle} onClick={() => start("analyze")}>
                Analyze
              </Button>
              <Button
                small
                variant={running ? "danger" : "primary"}
                icon={running ? Square : Play}
                disabled={!running && idle}
                onClick={() => running ? runner.cancel() : start()}
              >
                {running ? "Cancel" : selection.text.trim() ? "Run selection" : "Run"}
              </Button>
            </div>
          </div>
          <Editor
            label="SQL"
            language="sql"
            value={text}
            onValue={(text) => setText(latest.current.text = text)}
            onSelection={(text, from) => setSelection(latest.current.selection = { text, from })}
            schema={schema}
            complete={complete}
            mark={mark}
            placeholder="select * from …"
          />
        </Form>
        <section class="sql-outcome" aria-label="Results" aria-busy={running}>
          {running
            ? <p class="empty loading" role="status">Running…</p>
            : last
            ? <Outcome key={last.id} {...last} />
            : (
              <Empty icon={SquareTerminal} title="Results show here">
                <kbd>Ctrl</kbd> <kbd>Enter</kbd>{" "}
                runs the script, or the part that is selected. Nothing is changed until you allow
                writes.
              </Empty>
            )}
        </section>
      </div>
      {dialog}
    </div>
  );
}
