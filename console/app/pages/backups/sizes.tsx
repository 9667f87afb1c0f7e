import type { VNode } from "preact";
import { Card, formatSize } from "../../ui/mod.ts";
import { Plot } from "../../ui/plot.tsx";
import type { Backup } from "./backup.ts";

const COLOURS = ["--accent", "--busy", "--amber", "--code-keyword"];

/** A line for each of the largest databases. A sudden drop is worth a look. */
export function Sizes({ backups }: { backups: readonly Backup[] }): VNode | null {
  const completed = backups.filter(({ status }) => status === "COMPLETED").reverse();
  const dumps = completed.map(({ sets }) =>
    sets.filter(({ kind, size }) => kind === "database" && size > 0)
  );
  if (completed.length < 2) return null;
  const latest = new Map(dumps.flat().map(({ name, size }) => [name, size]));
  const largest = [...latest].sort(([, a], [, b]) => b - a).slice(0, COLOURS.length);
  const series = largest.map(([name], index) => ({
    name,
    colour: COLOURS[index]!,
    values: dumps.map((sets) => sets.find((set) => set.name === name)?.size ?? null),
  }));
  const sizes = largest.map(([name, size]) => `${name} ${formatSize(size)}`);
  return (
    <Card title="Size over time">
      <Plot
        key={series.length}
        label={`The size of each dump. The latest are: ${sizes.join(", ")}`}
        times={completed.map(({ timestamp }) => Date.parse(timestamp))}
        series={series}
        format={formatSize}
        points
      />
    </Card>
  );
}
