import { HowdahError } from "../foundation/error.ts";
import { failed } from "../foundation/finding.ts";
import { escapeControls } from "../foundation/log.ts";
import { type Diagnosis, examine, readServerSettings } from "../server/mod.ts";
import { openTerminal, printJson } from "./backup_terminal.ts";
import { createCommand } from "./command.ts";
import { paint } from "./output.ts";
import { stopSignal } from "./stop_signal.ts";

const LABELS = {
  ok: paint("green", "ok     "),
  warning: paint("yellow", "warning"),
  failure: paint("red", "FAILED "),
} as const;

export async function run(args: string[]): Promise<number> {
  const { json } = createCommand(
    "doctor",
    "Tries what the service will need, and says how to mend what is missing. Run it with the " +
      "service's environment, as the service's user. The exit code is 1 if a check fails.",
  )
    .option("--json", "print the findings as JSON")
    .parse(args, { from: "user" }).opts<{ json?: boolean }>();
  const diagnosis = await diagnose();
  if (json) printJson(diagnosis);
  else show(diagnosis);
  return diagnosis.ok ? 0 : 1;
}

async function diagnose(): Promise<Diagnosis> {
  try {
    const options = { depth: "full", log: openTerminal("warn").log, signal: stopSignal() } as const;
    return await examine(readServerSettings(Deno.env.toObject()), options);
  } catch (error) {
    if (!(error instanceof HowdahError)) throw error;
    return { ok: false, findings: [{ check: "settings", ...failed(error.message) }] };
  }
}

function show({ findings }: Diagnosis): void {
  const width = Math.max(...findings.map(({ check }) => check.length));
  const row = (status: string, check: string, text: string): void =>
    console.log("%s", `${status.padEnd(7)}  ${check.padEnd(width)}  ${escapeControls(text)}`);
  for (const { check, status, message, fix } of findings) {
    row(LABELS[status], check, message);
    if (fix !== undefined) row("", "", `Fix: ${fix}`);
  }
}
