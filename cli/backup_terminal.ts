import { describeLockWait, formatStamp, type ProgressSnapshot } from "../backup/mod.ts";
import { escapeControls, LOG_LEVELS, type Logger, type LogLevel } from "../foundation/log.ts";
import { LEVEL_STYLES, paint } from "./output.ts";

const REDRAW_MS = 250;
const CLEAR_LINE = "\r\x1b[K";

/** Standard error: pg_back's log lines, and under them a line of progress on a terminal. */
export interface Terminal {
  readonly log: Logger;
  /** Shows what `describe` returns, with the time taken, until disposed. */
  showProgress(describe: () => Promise<string> | string): Disposable;
}

export function openTerminal(level: LogLevel): Terminal {
  const encoder = new TextEncoder();
  let status = "";
  const write = (text: string): void => {
    try {
      const bytes = encoder.encode(text);
      for (let done = 0; done < bytes.length;) done += Deno.stderr.writeSync(bytes.subarray(done));
    } catch {
      // A closed pipe or a full log disk is no reason to abandon a backup.
    }
  };
  const at = (severity: LogLevel) => (message: string): void => {
    if (LOG_LEVELS.indexOf(severity) < LOG_LEVELS.indexOf(level)) return;
    const time = localTime(new Date()).replaceAll("-", "/");
    const label = paint(LEVEL_STYLES[severity], `${severity.toUpperCase()}:`, "stderr");
    const line = `${time} ${label} ${escapeControls(message)}\n`;
    write(status === "" ? line : CLEAR_LINE + line + status);
  };
  return {
    log: { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") },
    showProgress(describe): Disposable {
      const started = performance.now();
      let shown = level !== "warn" && Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb";
      const timer = !shown ? undefined : setInterval(async () => {
        const text = escapeControls(await describe());
        if (!shown) return;
        const seconds = Math.round((performance.now() - started) / 1000);
        status = `${seconds} s  ${text}`.slice(0, columns() - 1);
        write(CLEAR_LINE + status);
      }, REDRAW_MS);
      return {
        [Symbol.dispose](): void {
          clearInterval(timer);
          if (status !== "") write(CLEAR_LINE);
          shown = false;
          status = "";
        },
      };
    },
  };
}

export function describeProgress({ phase, databases }: ProgressSnapshot): string {
  if (phase !== "dumping") return phase;
  const finished = databases.filter(({ step }) => step === "done" || step === "failed");
  const active = databases.filter((each) => each.step !== "waiting" && !finished.includes(each))
    .map(({ name, step, size, waitingFor: wait }) =>
      wait ? `${name} waits for ${describeLockWait(wait)}` : `${step} ${name} ${formatSize(size)}`
    );
  return [`${finished.length}/${databases.length} done`, ...active].join(", ");
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  if (power === 0) return `${bytes} B`;
  return `${(bytes / 1000 ** power).toFixed(1)} ${" kMGT"[power]}B`;
}

/** `2021-03-11 14:05:09`. */
export function localTime(time: Date): string {
  return formatStamp(time, "rfc3339").slice(0, 19).replace("T", " ");
}

/** Prints one line, with any control character in it spelled out. */
export function print(line: string): void {
  console.log("%s", escapeControls(line));
}

export function printJson(value: unknown): void {
  console.log("%s", JSON.stringify(value, null, 2));
}

function columns(): number {
  try {
    return Deno.consoleSize().columns || 80;
  } catch {
    return 80;
  }
}
