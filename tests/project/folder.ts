import { Buffer } from "node:buffer";
import { runCommand, spawnCommand } from "../support/mod.ts";
import { projectOf } from "./support.ts";

/** A project's folder, in which commands can be run. */
export async function createFolder(files = {}) {
  const directory = await projectOf(files);
  const { path, write } = directory;
  return {
    path,
    write,
    read: (name) => Deno.readTextFileSync(`${path}/${name}`),
    run: (args, env) => runCommand(args, { cwd: path, env }),
    spawn: (args, env) => spawnCommand(args, { cwd: path, env, detached: true }),
    async [Symbol.asyncDispose]() {
      await removeLinkedClusters(path);
      await directory[Symbol.asyncDispose]();
    },
  };
}

/** Root's clusters lie outside the folder, behind links. */
export async function removeLinkedClusters(path) {
  for (const name of ["postgres", "project-postgres"]) {
    const cluster = await Deno.realPath(`${path}/.howdah/${name}`).catch(() => undefined);
    if (cluster && !cluster.startsWith(path)) await Deno.remove(cluster, { recursive: true });
  }
}

/** The same text as editors on other systems save it. */
export function savedForms(text) {
  const crlf = text.replaceAll("\n", "\r\n");
  const utf16 = Buffer.from(`\ufeff${crlf}`, "utf16le");
  return {
    "a byte-order mark": `\ufeff${text}`,
    CRLF: crlf,
    CR: text.replaceAll("\n", "\r"),
    "UTF-16LE": utf16,
    "UTF-16BE": Buffer.from(utf16).swap16(),
  };
}

export function recordingReporter() {
  const lines = [];
  return { lines, say: (text) => lines.push(text), warn: (text) => lines.push(`Warning: ${text}`) };
}
