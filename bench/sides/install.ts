import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { progress } from "../harness/bench.ts";

export const PEER_VERSIONS = {
  node: "24.21.0",
  postgraphile: "5.1.5",
  "@graphile-contrib/pg-order-by-related": "2.0.0-rc.2",
  "@graphile/pg-aggregates": "0.2.0-rc.2",
  "postgraphile-plugin-connection-filter": "4.0.1",
  jsonwebtoken: "9.0.3",
  workerd: "1.20261211.1",
};

/** The folder that holds the peers' node_modules, in the user's cache. The first call fills it. */
export async function installPeers(signal: AbortSignal): Promise<string> {
  const manifest = JSON.stringify({
    private: true,
    dependencies: PEER_VERSIONS,
    // Their install scripts put the binary for this platform in place.
    allowScripts: { node: true, workerd: true },
  });
  const cache = Deno.env.get("XDG_CACHE_HOME") || join(homedir(), ".cache");
  const directory = join(cache, "howdah", `bench-peers-${hash("sha256", manifest).slice(0, 12)}`);
  const marker = join(directory, "installed");
  if (existsSync(marker)) return directory;

  progress(`  installing the peers in ${directory}`);
  await Deno.mkdir(directory, { recursive: true });
  await Deno.writeTextFile(join(directory, "package.json"), manifest);
  const args = ["install", "--no-audit", "--no-fund", "--loglevel=error"];
  const { success, stderr } = await new Deno.Command("npm", { args, cwd: directory, signal })
    .output();
  if (!success) {
    throw new Error(`npm could not install the peers: ${new TextDecoder().decode(stderr)}`);
  }
  await Deno.writeTextFile(marker, "");
  return directory;
}
