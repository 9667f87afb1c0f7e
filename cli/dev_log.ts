import { escapeControls, LOG_LEVELS, type Logger, type LogLevel } from "../foundation/log.ts";
import { LEVEL_STYLES, paint } from "./output.ts";

/** `dev` says this itself. */
const REPEATED = /^(Deployed|Deleted) a function$/;

/** The service's log for a person: a function's name comes first, and a stack keeps its lines. */
export function createDevLogger(least: LogLevel): Logger {
  const at = (level: LogLevel): Logger[LogLevel] => (message, { function: id, ...fields } = {}) => {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(least) || REPEATED.test(message)) return;
    const pairs = Object.entries(fields).filter(([, value]) => value !== undefined)
      .map(([key, value]) => escapeControls(`${key}=${JSON.stringify(value)}`));
    const parts = [
      paint("dim", new Date().toTimeString().slice(0, 8)),
      paint(LEVEL_STYLES[level], level.toUpperCase().padEnd(5)),
      ...id === undefined ? [] : [paint("cyan", `[${id}]`)],
      // Further lines are indented, so none can pass for a message of its own.
      message.split("\n").map(escapeControls).join("\n    "),
      ...pairs.map((pair) => paint("dim", pair)),
    ];
    console.log("%s", parts.join(" "));
  };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
