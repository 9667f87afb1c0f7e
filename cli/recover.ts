import { describeConflict, invalidOption, recoverRows } from "../backup/mod.ts";
import { type Invocation, runBackupCommand } from "./backup_command.ts";
import { localTime, print, printJson } from "./backup_terminal.ts";
import { PATH_HELP, rowsFlags, withRows } from "./rows_command.ts";

export function run(args: string[]): Promise<number> {
  return runBackupCommand(args, {
    usage: "recover [OPTION]... [PATH] --to NAME --table NAME\n\n" +
      "Puts a table's missing rows back from a backup, with the missing parents that they need.\n" +
      `It never deletes, and without --apply it only says what it would do.\n\n${PATH_HELP}`,
    flags: rowsFlags([
      { usage: "--table NAME", help: "The table whose rows were lost" },
      { usage: "--where CONDITION", help: "Only the backup's rows that meet this SQL condition" },
      { usage: "--with-children", help: "Also the missing rows that refer to those" },
      { usage: "--overwrite", help: "Also revert the rows that have changed" },
      { usage: "--columns A,B", help: "With --overwrite: revert only these columns" },
      { usage: "--no-triggers", help: "Hold back the tables' own triggers and rules" },
      { usage: "--fire-events", help: "Let the writes fire row events" },
      { usage: "--apply", help: "Write the rows, in one transaction" },
    ]),
    restoring: true,
    run: recover,
  });
}

async function recover(invocation: Invocation): Promise<number> {
  const { others, log } = invocation;
  const [table, columns] = [others.get("--table"), others.get("--columns")];
  if (table === undefined) throw invalidOption("Name the table with --table NAME.");
  const choice = {
    table,
    where: others.get("--where"),
    withChildren: others.has("--with-children"),
    overwrite: others.has("--overwrite"),
    columns: columns === undefined
      ? undefined
      : columns.match(/(?:"[^"]*"|[^,])+/g)?.map((name) => name.trim()) ?? [columns],
    noTriggers: others.has("--no-triggers"),
    fireEvents: others.has("--fire-events"),
    apply: others.has("--apply"),
  };
  const { report, json } = await withRows(
    invocation,
    (request, ...rest) => recoverRows({ ...request, ...choice }, ...rest),
  );
  const { to, timestamp, summary, tables, conflicts, error, applied } = report;
  if (json) {
    const outcome = error
      ? { status: "FAILED", code: "RECOVERY_CONFLICT" }
      : { status: "COMPLETED" };
    printJson({ ...outcome, ...report });
  } else {
    print(`From the backup of ${localTime(new Date(timestamp))}, into ${to}:`);
    for (const sentence of summary) print(`  ${sentence}`);
    if (!applied && !error && tables.length > 0) {
      print("Nothing was changed. Add --apply to do this.");
    }
  }
  if (error) log.error(error);
  for (const conflict of conflicts.slice(1)) log.error(`Also in ${describeConflict(conflict)}.`);
  return error ? 1 : 0;
}
