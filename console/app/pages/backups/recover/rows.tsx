import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button, Card, Checkbox, formatCount } from "../../../ui/mod.ts";
import { RowGrid } from "./grid.tsx";
import type { Counts, Kind, Row } from "./results.ts";

const PAGE_SIZE = 50;
const KINDS = {
  missing: ["Missing", "In the backup, and no longer in the database."],
  changed: ["Changed", "Recovering one puts back the values that it had then."],
  added: ["Added", "Newer than the backup. A recovery leaves them alone."],
} as const;
const OPTIONS = {
  withChildren: "Also the missing rows that refer to them",
  noTriggers: "Skip the table's triggers",
  fireEvents: "Fire row events",
} as const;

interface Props {
  readonly counts: Counts;
  /** The first of each kind, in the order of their keys. */
  readonly rows: readonly Row[];
  readonly busy: boolean;
  loadMore(kind: Kind, offset: number): Promise<void>;
  /** Takes the body of a request to recover. */
  preview(request: object): Promise<void>;
}

/** The rows of one table that differ, to pick from. */
export function Rows({ counts, rows, busy, loadMore, preview }: Props): VNode {
  const kinds = (Object.keys(KINDS) as Kind[]).filter((kind) => counts[kind] > 0);
  const [kind, setKind] = useState(kinds[0] ?? "missing");
  const [start, setStart] = useState(0);
  const [picked, setPicked] = useState<ReadonlySet<Row>>(new Set());
  const [spared, setSpared] = useState<readonly string[]>([]);
  const [options, setOptions] = useState<Partial<Record<string, boolean>>>({});
  const grid = useRef<HTMLDivElement>(null);
  // The list of tables above may be longer than the window.
  useLayoutEffect(() => grid.current!.querySelector<HTMLElement>("[tabindex]")!.focus(), []);
  const loaded = rows.filter((row) => row.kind === kind);
  const shown = loaded.slice(start, start + PAGE_SIZE);
  const end = start + shown.length;
  const changedColumns = [
    ...new Set([...picked].flatMap((row) => row.kind === "changed" ? row.columns : [])),
  ];
  const columns = changedColumns.filter((name) => !spared.includes(name));

  function pick(some: readonly Row[], on: boolean): void {
    setPicked(
      new Set(on ? [...picked, ...some] : [...picked].filter((row) => !some.includes(row))),
    );
  }

  async function next(): Promise<void> {
    if (end === loaded.length) await loadMore(kind, end);
    setStart(end);
  }

  function previewPicked(): Promise<void> {
    const reverts = columns.length > 0 &&
      { overwrite: true, ...columns.length < changedColumns.length && { columns } };
    return preview({ keys: [...picked].map(({ key }) => key), ...options, ...reverts });
  }

  const switches = kinds.map((each) => (
    <Button
      key={each}
      small
      variant="quiet"
      pressed={each === kind}
      onClick={() => (setKind(each), setStart(0))}
    >
      {KINDS[each][0]} {counts[each].toLocaleString("en")}
    </Button>
  ));
  return (
    <Card title={`Rows of ${counts.table}`} tools={switches}>
      <div ref={grid}>
        <RowGrid rows={shown} picking={kind === "added" ? undefined : { picked, set: pick }} />
      </div>
      <footer>
        <small class="recover-lead">{KINDS[kind][1]}</small>
        {counts[kind] > shown.length && (
          <>
            <small>{`${start + 1}–${end} of ${counts[kind].toLocaleString("en")}`}</small>
            <Button
              small
              disabled={start === 0}
              onClick={() => setStart(Math.max(0, start - PAGE_SIZE))}
            >
              Previous
            </Button>
            <Button small disabled={busy || end >= counts[kind]} onClick={next}>Next</Button>
          </>
        )}
      </footer>
      {counts.missing + counts.changed > 0 && (
        <footer>
          <div class="recover-lead recover-options">
            {Object.entries(OPTIONS).map(([name, label]) => (
              <Checkbox
                key={name}
                value={options[name] ?? false}
                onValue={(on) => setOptions({ ...options, [name]: on })}
              >
                {label}
              </Checkbox>
            ))}
            {changedColumns.length > 1 && changedColumns.map((name) => (
              <Checkbox
                key={`column ${name}`}
                value={!spared.includes(name)}
                onValue={(on) =>
                  setSpared(on ? spared.filter((n) => n !== name) : [...spared, name])}
              >
                <span>
                  Put back <code>{name}</code>
                </span>
              </Checkbox>
            ))}
          </div>
          {counts.missing > 0 && (
            <Button disabled={busy} onClick={() => preview(options)}>Preview all missing</Button>
          )}
          <Button variant="primary" disabled={busy || picked.size === 0} onClick={previewPicked}>
            Preview {formatCount(picked.size, "row")}
          </Button>
        </footer>
      )}
    </Card>
  );
}
