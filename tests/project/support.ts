import assert from "node:assert/strict";
import { dirname } from "node:path";
import { runCommand, tempDirectory } from "../support/mod.ts";

/** A temporary folder with these files. An object is written as JSON, and `null` deletes. */
export async function projectOf(files) {
  const directory = await tempDirectory();
  const write = async (more) => {
    for (const [name, content] of Object.entries(more)) {
      const path = `${directory.path}/${name}`;
      await Deno.mkdir(dirname(path), { recursive: true });
      if (content === null) await Deno.remove(path);
      else if (content instanceof Uint8Array) await Deno.writeFile(path, content);
      else {await Deno.writeTextFile(
          path,
          typeof content === "string" ? content : JSON.stringify(content),
        );}
    }
  };
  await write(files);
  return { ...directory, write };
}

/** Runs a command of `howdah` against the service, in the folder of `project`. */
export function howdah(s, project, args, env) {
  return runCommand(args, { cwd: project.path, env: { HOWDAH_URL: s.url, ...env } });
}

/** Runs a deploy that must succeed, and returns what it printed. */
export async function deploy(s, project, args, env) {
  const { code, stdout, stderr } = await howdah(s, project, ["deploy", ...args], env);
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Deploys `index.ts` of these files as `id`. */
export async function deployFiles(s, id, files, flags = [], env = {}) {
  await using project = await projectOf(typeof files === "string" ? { "index.ts": files } : files);
  return await deploy(s, project, [".", "--id", id, ...flags], env);
}

export const secretFlags = (secrets) =>
  Object.entries(secrets).map(([name, value]) => `--secret=${name}=${value}`);

/** The files of an installed package. */
export function packageOf(name, files, manifest = {}) {
  const all = { "package.json": { name, version: "1.0.0", ...manifest }, ...files };
  return Object.fromEntries(
    Object.entries(all).map(([path, content]) => [`node_modules/${name}/${path}`, content]),
  );
}

/** A WebAssembly module that exports `add(a, b)`, which passes the sum through `from`'s `adjust`. */
export function wasmAdder(from) {
  const sized = (bytes) => [bytes.length, ...bytes];
  const text = (name) => sized([...new TextEncoder().encode(name)]);
  const section = (id, ...items) => [id, ...sized([items.length, ...items.flat()])];
  const I32 = 0x7f;
  const [getFirst, getSecond, add, callImport, end] = [[0x20, 0], [0x20, 1], 0x6a, [0x10, 0], 0x0b];
  return Uint8Array.from([
    ...[0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    ...section(1, [0x60, 2, I32, I32, 1, I32], [0x60, 1, I32, 1, I32]),
    ...from ? section(2, [...text(from), ...text("adjust"), 0, 1]) : [],
    ...section(3, [0]),
    ...section(7, [...text("add"), 0, from ? 1 : 0]),
    ...section(10, sized([0, getFirst, getSecond, add, from ? callImport : [], end].flat())),
  ]);
}
