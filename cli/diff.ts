import {
  counted,
  DEFAULT_LIMIT,
  describeKey,
  describeValue,
  type Diff,
  diffBackup,
  type DifferingRow,
  invalidOption,
  ROW_KINDS,
} from "../backup/mod.ts";
import { type Invocation, runBackupCommand } from "./backup_command.ts";
import { localTime, print, printJson } from "./backup_terminal.ts";
import { PATH_HELP, rowsFlags, withRows } from "./rows_command.ts";

/** On a terminal. JSON has each value whole. */
const MAX_VALUE_LENGTH = 500;
const MAX_LIMIT = 100_000;

export function run(args: string[]): Promise<number> {
  return runBackupCommand(args, {
    usage: "diff [OPTION]... [PATH] --to NAME\n\n" +
      "Compares a backup with the live database, and counts each table's missing, changed and\n" +
      `added rows. It changes nothing.\n\n${PATH_HELP}`,
    flags: rowsFlags([
      { usage: "--table NAME", help: "Only this table, with the old and new values of its rows" },
      { usage: "--limit N", help: `Rows to show of each kind (${DEFAULT_LIMIT})` },
      { usage: "--offset N", help: "Rows to pass over of each kind" },
    ]),
    restoring: true,
    run: diff,
  });
}

async function diff(invocation: Invocation): Promise<number> {
  const table = invocation.others.get("--table");
  const limit = countOf(invocation, "--limit", MAX_LIMIT);
  const offset = countOf(invocation, "--offset", Number.MAX_SAFE_INTEGER) ?? 0;
  const { report, json } = await withRows(invocation, (request, configuration, context) => {
    const maxValueLength = configuration.options.json ? undefined : MAX_VALUE_LENGTH;
    return diffBackup({ ...request, table, limit, offset, maxValueLength }, configuration, context);
  });
  if (json) printJson({ status: "COMPLETED", ...report });
  else describe(report, offset).forEach(print);
  return 0;
}

function countOf({ others }: Invocation, flag: string, most: number): number | undefined {
  const given = others.get(flag);
  if (given === undefined) return undefined;
  if (!others.has("--table")) throw invalidOption(`${flag} goes with --table.`);
  if (/^\d+$/.test(given) && Number(given) <= most) return Number(given);
  throw invalidOption(`${flag} takes a number from 0 to ${most}, not ${JSON.stringify(given)}.`);
}

function describe({ to, timestamp, tables, notCompared, rows }: Diff, offset: number): string[] {
  const lines = [`${to}, compared with the backup of ${localTime(new Date(timestamp))}`, ""];
  const differing = tables.filter((table) => ROW_KINDS.some((kind) => table[kind] > 0));
  const width = differing.reduce((most, { table }) => Math.max(most, table.length), 5);
  const line = (first: string, rest: readonly (string | number)[]): string =>
    first.padEnd(width) + rest.map((cell) => String(cell).padStart(10)).join("");
  if (differing.length > 0) lines.push(line("TABLE", ROW_KINDS.map((kind) => kind.toUpperCase())));
  for (const each of differing) lines.push(line(each.table, ROW_KINDS.map((kind) => each[kind])));
  const same = tables.length - differing.length;
  if (same > 0) {
    const which = counted(same, differing.length > 0 ? "other table" : "table");
    lines.push(`No differences in ${rows && tables.length === 1 ? tables[0]!.table : which}.`);
  }
  for (const { table, reason } of notCompared) lines.push(`Not compared: ${table}: ${reason}.`);
  for (const counts of rows ? differing : []) {
    for (const kind of ROW_KINDS.filter((each) => counts[each] > 0)) {
      const shown = rows!.filter((row) => row.table === counts.table && row.kind === kind);
      lines.push("", `${counts.table}: ${counted(counts[kind], `${kind} row`)}`);
      for (const row of shown) lines.push(...describeRow(row));
      const more = counts[kind] - offset - shown.length;
      if (more > 0) lines.push(`  and ${more} more: use --limit or --offset`);
    }
  }
  return lines;
}

function describeRow({ kind, key, old, new: now, columns, cut }: DifferingRow): string[] {
  const show = (name: string, value: string | null | undefined): string =>
    describeValue(value ?? null) +
    (cut.includes(name) && value?.length === MAX_VALUE_LENGTH ? "…" : "");
  if (kind === "changed") {
    const changes = columns.map((name) =>
      `    ${name}: ${show(name, old![name])} -> ${show(name, now![name])}`
    );
    return [`  ${describeKey(key)}`, ...changes];
  }
  const values = Object.entries((old ?? now)!);
  return [`  ${values.map(([name, value]) => `${name} = ${show(name, value)}`).join(", ")}`];
}
