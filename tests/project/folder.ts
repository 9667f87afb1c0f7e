import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { runCommand, spawnCommand, tempDirectory } from "../support/mod.ts";

/** A project's folder. A file's content is text, bytes, an object for JSON, or `null` to delete it. */
export async function createFolder(files = {}) {
  const directory = await tempDirectory();
  const { path } = directory;
  const write = async (changes) => {
    for (const [name, content] of Object.entries(changes)) {
      const file = `${path}/${name}`;
      await Deno.mkdir(dirname(file), { recursive: true });
      if (content === null) await Deno.remove(file, { recursive: true });
      else if (content instanceof Uint8Array) await Deno.writeFile(file, content);
      else {
        const text = typeof content === "string" ? content : JSON.stringify(content, null, 2);
        await Deno.writeTextFile(file, text);
      }
    }
  };
  await write(files);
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
