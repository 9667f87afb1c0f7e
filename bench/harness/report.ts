export interface Row {
  readonly measure: string;
  readonly howdah: string;
  readonly against?: string;
  readonly ratio?: string;
  readonly target?: string;
  readonly holds?: boolean;
}

export type Unit = "req/s" | "jobs/s" | "µs" | "ms" | "s" | "MB" | "kB" | "cores" | "statements";
export type Target = { readonly atLeast: number } | { readonly atMost: number } | {
  readonly under: number;
};

/** A figure of Howdah's alone. The target is in the figure's unit. */
export function figure(measure: string, value: number, unit: Unit, target?: Target): Row {
  return { measure, howdah: quantity(value, unit), ...judge(value, ` ${unit}`, target) };
}

/** A figure beside another. The target is for their ratio. */
export function comparison(
  measure: string,
  value: number,
  other: { readonly name: string; readonly value: number },
  unit: Unit,
  target?: Target,
): Row {
  const ratio = value / other.value;
  return {
    measure,
    howdah: quantity(value, unit),
    against: `${other.name}: ${quantity(other.value, unit)}`,
    ratio: `${ratio.toFixed(2)}x`,
    ...judge(ratio, "x", target),
  };
}

export function quantity(value: number, unit: Unit): string {
  const maximumFractionDigits = value < 10 ? 2 : value < 100 ? 1 : 0;
  return `${value.toLocaleString("en-US", { maximumFractionDigits })} ${unit}`;
}

function judge(value: number, suffix: string, target?: Target): Pick<Row, "target" | "holds"> {
  if (target === undefined) return {};
  if ("atLeast" in target) {
    return { target: `≥ ${target.atLeast}${suffix}`, holds: value >= target.atLeast };
  }
  return "atMost" in target
    ? { target: `≤ ${target.atMost}${suffix}`, holds: value <= target.atMost }
    : { target: `< ${target.under}${suffix}`, holds: value < target.under };
}

/** A Markdown table of each scenario's rows, under its title. */
export function formatTable(results: ReadonlyMap<string, readonly Row[]>): string {
  const head = ["Scenario", "Measure", "Howdah", "Against", "Ratio", "Target", "Holds"];
  const body = [...results].flatMap(([title, rows]) =>
    rows.map(({ measure, howdah, against = "", ratio = "", target = "", holds }, index) => {
      const verdict = holds === undefined ? "" : holds ? "yes" : "**no**";
      return [index === 0 ? title : "", measure, howdah, against, ratio, target, verdict];
    })
  );
  const widths = head.map((_, at) => Math.max(...[head, ...body].map((row) => row[at]!.length)));
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((row) => `| ${row.map((cell, at) => cell.padEnd(widths[at]!)).join(" | ")} |`).join("\n");
}
