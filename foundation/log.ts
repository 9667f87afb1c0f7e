export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export type LogLevel = typeof LOG_LEVELS[number];
export type LogFormat = "json" | "text";
export type LogFields = Readonly<Record<string, string | number | boolean | null | undefined>>;
export type Logger = Readonly<Record<LogLevel, (message: string, fields?: LogFields) => void>>;

export interface LoggerOptions {
  /** The least severe level that is written. Defaults to `info`. */
  level?: LogLevel;
  /** Defaults to `text` on a terminal and `json` elsewhere. */
  format?: LogFormat;
  /** Receives each line, without its line end. Defaults to standard output. */
  write?: (line: string) => void;
}

/** A logger that writes exactly one line for each call, whatever the message holds. */
export function createLogger(options: LoggerOptions = {}): Logger {
  const format = options.format ?? (Deno.stdout.isTerminal() ? "text" : "json");
  const render = format === "json" ? jsonLine : textLine;
  const write = options.write ?? ((line: string): void => console.log("%s", line));
  const threshold = LOG_LEVELS.indexOf(options.level ?? "info");
  const at = (level: LogLevel): Logger[LogLevel] => (message, fields = {}) => {
    if (LOG_LEVELS.indexOf(level) >= threshold) write(render(level, message, fields));
  };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** Spells out control characters, so that text can neither start a line nor steer a terminal. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, (character) => {
    if (character === "\n") return "\\n";
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

function jsonLine(level: LogLevel, message: string, fields: LogFields): string {
  const line = { time: new Date().toISOString(), level, msg: message, ...fields };
  return escapeControls(JSON.stringify(line));
}

function textLine(level: LogLevel, message: string, fields: LogFields): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  const time = new Date().toTimeString().slice(0, 8);
  return escapeControls(`${time} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join("")}`);
}
