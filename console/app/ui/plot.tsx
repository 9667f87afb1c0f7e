import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { formatMoment } from "./time.tsx";

export interface Series {
  readonly name: string;
  /** One of the theme's variables. */
  readonly colour: string;
  /** `null` leaves a gap. */
  readonly values: readonly (number | null)[];
}

interface PlotProps {
  /** What it shows, in words, for those who cannot see it. */
  readonly label: string;
  /** In milliseconds, ascending. */
  readonly times: readonly number[];
  readonly series: readonly Series[];
  format(value: number): string;
  /** Written across a plot that has nothing above zero. */
  readonly blank?: string;
  /** The values are counts, so the axis has no fractions. */
  readonly whole?: boolean;
  /** The values are separate events: each gets a dot, and the line crosses gaps. */
  readonly points?: boolean;
}

const HEIGHT = 150;
const TIME_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800]
  .concat([1, 2, 3, 6, 12, 24, 48, 168, 336, 720, 2160, 8760].map((hours) => hours * 3600))
  .map((seconds) => seconds * 1000);
const WHOLE_STEPS = Array.from({ length: 12 }, (_, e) => [1, 2, 5].map((n) => n * 10 ** e)).flat();

/** Values over time. The legend gives those under the pointer. */
export function Plot(props: PlotProps): VNode {
  const { label, times, series, format } = props;
  const host = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const [pointed, point] = useState<number | null>(null);
  const data = [times, ...series.map(({ values }) => values)] as uPlot.AlignedData;

  useLayoutEffect(() => {
    const element = host.current!;
    const made = plot.current = new uPlot(optionsOf(props, element, point), data, element);
    const resizing = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: HEIGHT })
    );
    resizing.observe(element);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.onchange = () => made.redraw();
    return () => {
      scheme.onchange = null;
      resizing.disconnect();
      made.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current!.setData(data), [JSON.stringify(data)]);

  const time = times[pointed ?? -1];
  return (
    <figure class="plot">
      <div ref={host} role="img" aria-label={label} />
      {series.every(({ values }) => !values.some(Boolean)) && <p>{props.blank}</p>}
      <figcaption>
        {series.map(({ name, colour, values }) => {
          const value = values[pointed ?? -1];
          return (
            <span key={name} style={{ "--tone": `var(${colour})` }}>
              {name} <strong>{typeof value === "number" && format(value)}</strong>
            </span>
          );
        })}
        <time>{time !== undefined && formatMoment(time)}</time>
      </figcaption>
    </figure>
  );
}

function optionsOf(
  { series, format, whole, points }: PlotProps,
  element: HTMLElement,
  point: (index: number | null) => void,
): uPlot.Options {
  /** A canvas knows no variables, so the element resolves them. */
  const paint = (variable: string, percent = 100) => (): string => {
    element.style.color = `color-mix(in srgb, var(${variable}) ${percent}%, transparent)`;
    return getComputedStyle(element).color;
  };
  const axis = { stroke: paint("--muted"), font: "11px system-ui", ticks: { show: false } };
  return {
    width: element.clientWidth,
    height: HEIGHT,
    ms: 1,
    padding: [10, 20, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => point(cursor.idx ?? null)] },
    scales: {
      y: { range: (_plot, _min, max) => [0, max > 0 ? Math.max(max * 1.15, whole ? 2 : 0) : 2] },
    },
    axes: [
      {
        ...axis,
        size: 26,
        space: 80,
        incrs: TIME_STEPS,
        grid: { show: false },
        values: timeLabels,
      },
      {
        ...axis,
        size: 58,
        space: 24,
        incrs: whole ? WHOLE_STEPS : undefined,
        grid: { stroke: paint("--line"), width: 1 },
        values: (_plot, values) => values.map(format),
      },
    ],
    series: [
      {},
      ...series.map(({ colour }): uPlot.Series => ({
        stroke: paint(colour),
        fill: paint(colour, 10),
        width: 1.5,
        spanGaps: points,
        points: {
          show: points ?? false,
          size: 5,
          fill: paint(colour),
          filter: points ? null : alone,
        },
      })),
    ],
  };
}

/** The indexes of the values that no line reaches. */
function alone({ data }: uPlot, series: number): number[] {
  const has = (index: number): boolean => typeof data[series]![index] === "number";
  return [...data[0].keys()].filter((index) => has(index) && !has(index - 1) && !has(index + 1));
}

function timeLabels(
  _plot: uPlot,
  times: number[],
  _axis: number,
  _space: number,
  step: number,
): string[] {
  const clock = { timeStyle: step < 60_000 ? "medium" : "short", hourCycle: "h23" } as const;
  return times.map((time) => {
    const date = new Date(time);
    const isDay = step >= 86_400_000 || date.getTime() === new Date(time).setHours(0, 0, 0, 0);
    return date.toLocaleString(undefined, isDay ? { month: "short", day: "numeric" } : clock);
  });
}
