import { cpus, totalmem } from "node:os";
import { PEER_VERSIONS } from "../sides/install.ts";
import { type Bench, SERVER_CONFIG } from "./bench.ts";
import { CONNECTIONS, wrkVersion } from "./wrk.ts";

/** The hardware, versions and method, as a Markdown list. Throws if wrk is missing. */
export async function describeMethod({ sql, options }: Bench): Promise<string> {
  const [server] =
    await sql`select split_part(current_setting('server_version'), ' ', 1) as version`;
  const { node, postgraphile, workerd } = PEER_VERSIONS;
  const pairs = (values: Readonly<Record<string, string>>): string =>
    Object.entries(values).map(([name, value]) => `\`${name}=${value}\``).join(", ");
  return [
    `Command: \`${["deno task bench", ...Deno.args].join(" ")}\``,
    `Hardware: ${navigator.hardwareConcurrency} cores of ${cpus()[0]?.model} and ` +
    `${(totalmem() / 2 ** 30).toFixed(0)} GiB, shared by the servers, PostgreSQL and the load. ` +
    `Linux ${Deno.osRelease()}.`,
    `Versions: Deno ${Deno.version.deno}, PostgreSQL ${
      server!.version
    }, wrk ${await wrkVersion()}` +
    (options.peers ? `, PostGraphile ${postgraphile} on Node ${node}, workerd ${workerd}.` : "."),
    `PostgreSQL: ${pairs(SERVER_CONFIG)}.`,
    `Connections to it: ${options.postgraphilePool} for PostGraphile, ${options.floorPool} for the ` +
    "floor, and Howdah's default.",
    `Load on servers: ${CONNECTIONS} connections, a warm-up of at least ${options.warmup} s, then the median of ` +
    `${options.rounds} runs of ${options.seconds} s, in turns. Every response is checked.`,
    "Memory: a server's resident pages and its children's unshared ones, unless the row says " +
    "otherwise.",
  ].map((line) => `- ${line}`).join("\n");
}
