import { Command } from "commander";
import { HowdahError } from "../foundation/error.ts";
import { printError, printHelp } from "./output.ts";

/** A command with the help and errors that all of them share. Its subcommands inherit them. */
export function createCommand(name: string, description: string): Command {
  return new Command(`howdah ${name}`).description(description).configureOutput({
    writeOut: (text) => printHelp(text),
    writeErr: (text) => printHelp(text, "stderr"),
    outputError(text): void {
      const fault = text.trim().replace(/^error: /, "").replace(/\n\(Did/, " (did")
        .replace(/\.$/, "");
      printError(new HowdahError("INVALID_ARGUMENT", `Cannot run "howdah ${name}": ${fault}.`));
    },
  });
}
