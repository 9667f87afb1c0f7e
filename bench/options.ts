import { Command, InvalidArgumentError } from "commander";

export interface Options {
  readonly seconds: number;
  readonly warmup: number;
  readonly rounds: number;
  readonly documents: number;
  readonly cycles: number;
  readonly events: number;
  readonly backlog: number;
  readonly users: number;
  /** False leaves only Howdah and the floor. */
  readonly peers: boolean;
  /** The commit that the reads and the baselines run beside the working tree. */
  readonly baseline: string;
  readonly postgraphilePool: number;
  readonly floorPool: number;
  readonly env: Readonly<Record<string, string>>;
  readonly denoFlag: readonly string[];
}

/** Exits with a message if a flag is wrong or a name is not among `known`. */
export function readCommandLine(
  args: readonly string[],
  known: readonly string[],
): { names: string[]; options: Options } {
  const command = new Command("deno task bench")
    .description("Measures Howdah beside its peers, and prints a Markdown table.")
    .argument(
      "[names...]",
      `all, or any of: ${
        known.join(", ")
      } (default: all but the baselines, event-backlog and the backups)`,
    )
    .option("-s, --seconds <n>", "length of a timed run", count, 2)
    .option("-w, --warmup <n>", "seconds of load on each side before the timed runs", count, 5)
    .option("-r, --rounds <n>", "timed runs of each side", count, 7)
    .option(
      "--documents <n>",
      "distinct documents over which memory must stay flat",
      count,
      200_000,
    )
    .option("--cycles <n>", "deploy-and-delete cycles", count, 1000)
    .option("--events <n>", "rows in each statement of the scenario events", count, 20_000)
    .option("--users <n>", "subscribers in the scenario live-users", count, 10_000)
    .option("--backlog <n>", "rows in the one statement of event-backlog", count, 1_000_000)
    .option("--no-peers", "run only Howdah and the floor")
    .option("--baseline <commit>", "what the reads and the baselines compare with", "faecb5d")
    .option("--postgraphile-pool <n>", "PostGraphile's connections", count, 10)
    .option("--floor-pool <n>", "the floor's connections", count, 3)
    .option("-e, --env <NAME=VALUE>", "a setting for Howdah; repeatable", setting, {})
    .option("--deno-flag <flag>", "for Howdah's Deno, such as --cpu-prof; repeatable", append, [])
    .parse(args, { from: "user" });
  const unknown = command.args.find((name) => name !== "all" && !known.includes(name));
  if (unknown) command.error(`There is no scenario ${unknown}. Choose from: ${known.join(", ")}.`);
  return { names: command.args, options: command.opts<Options>() };
}

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("It must be a whole number over 0.");
  return Number(text);
}

function setting(text: string, others: Record<string, string>): Record<string, string> {
  const [, name, value = ""] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError("It must look like NAME=VALUE.");
  return { ...others, [name]: value };
}

function append(text: string, others: string[]): string[] {
  return [...others, text];
}
