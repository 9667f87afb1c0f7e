import { createRequire } from "node:module";
import { join } from "node:path";
import type { Bench } from "../harness/bench.ts";
import { type Server, startServer } from "../harness/server.ts";
import { installPeers } from "./install.ts";

const CONFIG = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [(name = "main", worker = (
    modules = [
      (name = "worker.js", esModule = embed "worker.js"),
      (name = "app.js", esModule = embed "app.js"),
    ],
    compatibilityDate = "2026-01-01",
  ))],
  sockets = [(name = "http", http = (), service = "main")],
);`;

/** Serves the default export of the module `code`. */
export async function startWorkerd({ directory, signal }: Bench, code: string): Promise<Server> {
  // The package exports the binary's path. Its command may be a Node script around that.
  const binary: string =
    createRequire(join(await installPeers(signal), "package.json"))("workerd").default;
  const config = join(directory, "workerd.capnp");
  await Deno.writeTextFile(config, CONFIG);
  await Deno.writeTextFile(join(directory, "app.js"), code);
  // workerd takes every export of its first module for an entry point.
  await Deno.writeTextFile(join(directory, "worker.js"), 'export { default } from "app.js";');
  return await startServer("workerd", (port) => ({
    command: [binary, "serve", config, `--socket-addr=http=127.0.0.1:${port}`],
  }), signal);
}
