import { type Command, CommanderError } from "commander";
import { HowdahError } from "../foundation/error.ts";
import { createCommand } from "./command.ts";

/** A command that is a client of a running service. */
export function clientCommand(name: string, description: string): Command {
  return createCommand(name, description)
    .exitOverride()
    .addHelpText(
      "afterAll",
      "\nThe service is at HOWDAH_URL (default http://127.0.0.1:10000), and gets RUNTIME_SECRET.",
    );
}

/** Runs the command's action and returns the exit code. Commander prints its own errors. */
export async function runClient(command: Command, args: string[]): Promise<number> {
  try {
    await command.parseAsync(args, { from: "user" });
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode;
    throw error;
  }
}

/** An id as one segment of a path. A URL would resolve `.` and `..` to another route. */
export function idSegment(id: string): string {
  if (!/^\.*$/.test(id)) return encodeURIComponent(id);
  throw new HowdahError("INVALID_ARGUMENT", `${JSON.stringify(id)} is not the id of a function.`);
}
