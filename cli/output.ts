import process from "node:process";
import { HowdahError } from "../foundation/error.ts";
import { escapeControls, type LogLevel } from "../foundation/log.ts";

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

type Style = keyof typeof STYLES;
type Stream = "stdout" | "stderr";

export const LEVEL_STYLES: Readonly<Record<LogLevel, Style>> = {
  debug: "dim",
  info: "green",
  warn: "yellow",
  error: "red",
};

/** Colour is for a terminal, or for FORCE_COLOR. NO_COLOR wins over both. */
export function paint(style: Style, text: string, stream: Stream = "stdout"): string {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  const wanted = FORCE_COLOR ? FORCE_COLOR !== "0" : Deno[stream].isTerminal() && TERM !== "dumb";
  return wanted && !NO_COLOR ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

/** Prints one line of what a command has done or found. */
export function say(text: string): void {
  console.log("%s", escapeControls(text));
}

export function warn(text: string): void {
  console.error("%s", `${paint("yellow", "Warning:", "stderr")} ${escapeControls(text)}`);
}

/** A `HowdahError` is one line. Anything else is a fault of ours, and its stack is shown. */
export function printError(error: unknown): void {
  if (error instanceof HowdahError) {
    console.error("%s", paint("red", escapeControls(error.message), "stderr"));
  } else console.error("%s", error instanceof Error ? error.stack : error);
}

/** Prints a help text with its headings, and the commands and flags that it lists, in colour. */
export function printHelp(text: string, stream: Stream = "stdout"): void {
  const painted = text.trimEnd()
    .replace(/^(Usage:|[A-Z]\w+:$)/gm, (heading) => paint("bold", heading, stream))
    .replace(/(?<=^ {2}| {6}(?=--))\S+( \S+)*(?= {2}|$)/gm, (term) => paint("cyan", term, stream));
  console[stream === "stdout" ? "log" : "error"]("%s", painted);
}

/** Rows in columns, the first of which is the heading. */
export function printTable(rows: readonly (readonly string[])[]): void {
  const cells = rows.map((row) => row.map(escapeControls));
  const widths = cells[0]!.map((_, column) => Math.max(...cells.map((row) => row[column]!.length)));
  for (const [index, row] of cells.entries()) {
    const line = row.map((cell, column) => cell.padEnd(widths[column]!)).join("  ").trimEnd();
    console.log("%s", index === 0 ? paint("bold", line) : line);
  }
}

/** What the code of a project reports to. */
export const REPORTER = { say, warn };
