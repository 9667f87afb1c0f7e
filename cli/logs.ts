import { setTimeout as sleep } from "node:timers/promises";
import { HowdahError } from "../foundation/error.ts";
import { escapeControls, type LogLevel } from "../foundation/log.ts";
import { clientCommand, idSegment, runClient } from "./client_command.ts";
import { LEVEL_STYLES, paint, warn } from "./output.ts";
import { callService } from "./service_client.ts";

const POLL_MS = 250;

interface Line {
  readonly level: LogLevel;
  readonly msg: string;
  readonly ts: number;
}

export function run(args: string[]): Promise<number> {
  const command = clientCommand("logs", "Print the last 200 lines that a function logged.")
    .argument("<id>", "the function")
    .option("-f, --follow", "keep printing new lines")
    .option("--json", "print each line as JSON")
    .action(async (id: string, flags: { follow?: boolean; json?: boolean }) => {
      const lines = flags.follow ? follow(id) : await fetchLines(id, 0);
      for await (const line of lines) {
        console.log("%s", flags.json ? JSON.stringify(line) : format(line));
      }
    });
  return runClient(command, args);
}

async function fetchLines(id: string, since: number): Promise<Line[]> {
  const answer = await callService("GET", `/logs/${idSegment(id)}?since=${since}`);
  return (answer as { logs: Line[] }).logs;
}

/** Outlasts a restart of the service. */
async function* follow(id: string): AsyncGenerator<Line> {
  let lines = await fetchLines(id, 0);
  yield* lines;
  let isDown = false;
  while (true) {
    await sleep(POLL_MS);
    // More lines may come in the millisecond of the last one, so that millisecond is read again.
    const last = lines.at(-1)?.ts ?? 0;
    const printed = lines.filter(({ ts }) => ts === last).length;
    try {
      const next = await fetchLines(id, last - 1);
      yield* next.filter(({ ts }, index) => ts > last || index >= printed);
      if (next.length > 0) lines = next;
      isDown = false;
    } catch (error) {
      if (!(error instanceof HowdahError) || error.status < 500) throw error;
      if (!isDown) warn(`${error.message} Still trying.`);
      isDown = true;
    }
  }
}

/** Further lines of a message are indented, so none can pass for a message of its own. */
function format({ level, msg, ts }: Line): string {
  const text = msg.split("\n").map(escapeControls).join("\n    ");
  return `${new Date(ts).toISOString()} ${
    paint(LEVEL_STYLES[level], level.toUpperCase().padEnd(5))
  } ${text}`;
}
