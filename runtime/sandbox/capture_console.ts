import { MAX_LINE_BYTES, MAX_LINES_PER_SECOND } from "./protocol.ts";

type Write = (level: string, line: string) => void;
type ConsoleClass = new (print: (text: string, level: number) => void) => Console;

const LEVELS = ["debug", "info", "warn", "error"];
/** The service escapes and writes each line on the thread that also answers every request. */
const MAX_CHARACTERS_PER_SECOND = 250_000;

/** Sends to `write` what the function prints and what it leaves uncaught, up to the rate limit. */
export function captureConsole(write: Write): void {
  const limited = limitRate(write);
  // Deno's own class gives every method and format. node:console takes 30 ms to load.
  const internals = Reflect.get(Deno, Reflect.get(Deno, "internal")) as { Console: ConsoleClass };
  const captured = new internals.Console((text, level) =>
    limited(LEVELS[level] ?? "info", text.replace(/\n$/, ""))
  );
  // Changed in place, because Deno's modules hold the original object.
  Object.assign(console, captured);
  const { error: logError } = captured;
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    logError("Unhandled rejection:", event.reason);
  });
  addEventListener("error", (event) => {
    event.preventDefault();
    logError("Uncaught exception:", event.error);
  });
}

function limitRate(write: Write): Write {
  const now = performance.now.bind(performance);
  let since = -Infinity;
  let lines = 0;
  let characters = 0;
  const isOver = (): boolean =>
    lines > MAX_LINES_PER_SECOND || characters > MAX_CHARACTERS_PER_SECOND;
  return (level, line) => {
    if (now() - since >= 1000) [since, lines, characters] = [now(), 0, 0];
    if (isOver()) return;
    lines++;
    characters += Math.min(line.length, MAX_LINE_BYTES);
    if (!isOver()) return write(level, line);
    const limit = `${MAX_LINES_PER_SECOND} lines or ${MAX_CHARACTERS_PER_SECOND} characters`;
    write("warn", `More than ${limit} in a second: the rest are dropped.`);
  };
}
