import { dirname, join, resolve } from "node:path";
import stripJsonComments from "strip-json-comments";
import { HowdahError, messageOf } from "../foundation/error.ts";
import { decodeText } from "../foundation/unicode_text.ts";

/** Reads text as an editor may have saved it. Errors call the file `name`. */
export async function readText(path: string, name = path): Promise<string> {
  const bytes = await Deno.readFile(path).catch((error) => {
    throw unreadable(name, error);
  });
  return decodeText(bytes, name);
}

/** A project's file, with `\n` for line ends, so that it is the same text on every system. */
export async function readProjectFile(root: string, name: string): Promise<string> {
  const text = await readText(resolve(root, name), name);
  // UTF-16 with no mark passes for UTF-8 with NULs.
  if (text.includes("\0")) {
    const message = `${name} holds NUL bytes, as UTF-16 without a byte-order mark does: ` +
      "save it as UTF-8.";
    throw new HowdahError("INVALID_ENCODING", message);
  }
  // DOS editors end a file with Ctrl-Z.
  return text.slice(0, text.endsWith("\x1a") ? -1 : undefined)
    .replace(/^\ufeff+/, "").replace(/\r\r?\n|\r/g, "\n");
}

/** Whether the file had to change. A reader finds the old text or the new, never a part. */
export async function writeIfChanged(root: string, name: string, text: string): Promise<boolean> {
  if (await readProjectFile(root, name).catch(() => undefined) === text) return false;
  const path = join(root, name);
  const staging = join(dirname(path), `.howdah-${crypto.randomUUID()}.partial`);
  try {
    await Deno.mkdir(dirname(path), { recursive: true });
    await Deno.writeTextFile(staging, text);
    await Deno.rename(staging, path);
  } catch (error) {
    await Deno.remove(staging).catch(() => {});
    throw unwritable(name, error);
  }
  return true;
}

/** False if something of that name exists, which is then left as it is. */
export async function writeIfMissing(
  root: string,
  name: string,
  text: string,
  mode?: number,
): Promise<boolean> {
  const path = join(root, name);
  if (await Deno.lstat(path).then(() => true, () => false)) return false;
  try {
    await Deno.mkdir(dirname(path), { recursive: true });
    await Deno.writeTextFile(path, text, { createNew: true, mode });
  } catch (error) {
    throw unwritable(name, error);
  }
  return true;
}

/** The sorted names in a folder, without hidden files and editors' copies. None if it is missing. */
export function namesIn(root: string, folder: string): string[] {
  try {
    return [...Deno.readDirSync(join(root, folder))].map(({ name }) => name)
      .filter((name) => !/^[.#]|~$/.test(name)).sort();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return [];
    throw unreadable(folder, error);
  }
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

function unreadable(name: string, error: unknown): HowdahError {
  return new HowdahError("FILE_UNREADABLE", `Cannot read ${name}: ${causeOf(error)}.`);
}

function unwritable(name: string, error: unknown): HowdahError {
  return new HowdahError("FILE_UNWRITABLE", `Cannot write ${name}: ${causeOf(error)}.`);
}

function causeOf(error: unknown): string {
  return messageOf(error).replace(/ \(os error.*/s, "");
}

/** Reads a JSON object that may have comments and trailing commas. An empty file is `{}`. */
export async function readJsonObject(path: string): Promise<Record<string, unknown>> {
  const text = stripJsonComments(await readText(path), { trailingCommas: true });
  try {
    return objectOf(JSON.parse(text.trim() || "{}"));
  } catch (error) {
    throw new HowdahError("INVALID_MANIFEST", `${path} is not valid JSON: ${messageOf(error)}.`);
  }
}

export function objectOf(value: unknown): Record<string, unknown> {
  return typeof value === "object" && value !== null ? value as Record<string, unknown> : {};
}

export function kindOf(path: string): "file" | "folder" | undefined {
  try {
    return Deno.statSync(path).isDirectory ? "folder" : "file";
  } catch {
    return undefined;
  }
}

/** `folder`, then each folder above it. */
export function foldersUp(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...foldersUp(parent)];
}
