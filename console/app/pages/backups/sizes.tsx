import type { VNode } from "preact";
import { Card, formatSize } from "../../ui/mod.ts";
import { Plot } from "../../ui/plot.tsx";
import type { Backup } from "./backup.ts";

/** A sudden drop here is worth a look. It takes two backups to make a line. */
export function Sizes({ backups }: { backups: readonly Backup[] }): VNode | null {
  const completed = backups.filter(({ status }) => status === "COMPLETED").reverse();
  if (completed.length < 2) return null;
  const [first, last] = [completed[0]!.size, completed.at(-1)!.size];
  return (
    <Card title="Size over time">
      <Plot
        label={`Backups went from ${formatSize(first)} to ${formatSize(last)}`}
        times={completed.map(({ timestamp }) => Date.parse(timestamp))}
        series={[{ name: "Size", colour: "--accent", values: completed.map(({ size }) => size) }]}
        format={formatSize}
        points
      />
    </Card>
  );
}
