import { Buffer } from "node:buffer";
import { basename, join } from "node:path";
import { failure } from "../failure.ts";
import { hashFile, parseChecksums } from "../files/checksum.ts";
import { collect, decoded, KEY_NEEDED } from "../files/decode.ts";
import { readFile } from "../files/staging.ts";
import { type BackupSet, mainKey } from "../files/sets.ts";
import { blaming, type LocalSet, type Payload, payloadsOf, type Recovery } from "./local_set.ts";
import { openDump } from "./open_dump.ts";

/** What was proved about a set. */
export interface Verification {
  /** The dump has a checksum, and it matches. */
  readonly checksum: boolean;
  /** The dump was decoded and read to its end. */
  readonly read: boolean;
}

const MAX_CHECKSUM_BYTES = 256 * 1024 * 1024;

/** Throws `VERIFY_FAILED`, naming the file, unless the set is whole and unchanged. */
export async function verifySet(
  set: LocalSet,
  recovery: Recovery,
  { checksumsOnly = false } = {},
): Promise<Verification> {
  const { signal, cipher } = recovery;
  const name = basename(mainKey(set));
  requireComplete(set);
  const contents = payloadsOf(set, "content");
  const definitions = payloadsOf(set, "createdb");
  const checksum = await verifyChecksums(set, signal);
  if (checksumsOnly) {
    if (!checksum) throw mismatch(`${name} has no checksum`);
    return { checksum, read: false };
  }

  const readable = (payload: Payload): boolean => !payload.encrypted || !!cipher?.canDecrypt;
  if (!contents.some(readable)) throw mismatch(`${name} cannot be read, because ${KEY_NEEDED}`);
  for (const payload of contents.filter(readable)) await readToEnd(set, payload, recovery);
  for (const { path } of definitions.filter(readable)) {
    await blaming(path, signal, () => tailOf(decoded(path, recovery)));
  }
  return { checksum, read: true };
}

export function requireComplete(set: BackupSet): void {
  if (set.complete) return;
  throw mismatch(
    `The set of ${basename(mainKey(set))} is incomplete: its dump is missing or empty`,
  );
}

/** Throws `VERIFY_FAILED` unless every checksum of the set matches. Tells whether its dump has one. */
export async function verifyChecksums(set: LocalSet, signal: AbortSignal): Promise<boolean> {
  const contents = payloadsOf(set, "content");
  const payloads = [...contents, ...payloadsOf(set, "createdb")];
  let covered = false;
  for (const file of set.files) {
    // pg_back's encrypted checksums add nothing to what decrypting the dump proves.
    if (file.role !== "checksum" || /\.sha\d+\.age(\.sha\d+)?$/.test(file.key)) continue;
    if (file.size > MAX_CHECKSUM_BYTES) throw mismatch(`${file.key} is not a checksum file`);
    const checked = await checkSums(join(set.root, file.key), payloads, signal);
    covered ||= checked !== undefined && contents.includes(checked);
  }
  return covered;
}

/** Returns the payload that the checksum file at `path` vouches for. */
async function checkSums(
  path: string,
  payloads: readonly Payload[],
  signal: AbortSignal,
): Promise<Payload | undefined> {
  const [, subject = "", age, algorithm = ""] = /^(.*?)(\.age)?\.(sha\d+)$/s.exec(path) ?? [];
  const copies = payloads.filter((payload) => payload.path.replace(/\.age$/, "") === subject);
  const payload = copies.find((copy) => copy.encrypted === Boolean(age));
  if (payload === undefined) {
    // The file was decrypted or encrypted since, and its other form took its place.
    if (copies.length > 0) return undefined;
    throw mismatch(`${basename(subject)}${age ?? ""} is missing`);
  }
  const checksums = parseChecksums((await collect(readFile(path))).toString());
  if (checksums === undefined) throw mismatch(`${basename(path)} is not a checksum file`);
  // pg_back writes absolute paths, and a backup may have moved since.
  const digests = new Map(checksums.map((line) => [
    payload.members ? join(payload.path, basename(line.path)) : payload.path,
    line.digest,
  ]));
  const files = new Set(payload.members ?? [payload.path]);
  for (const file of new Set([...files, ...digests.keys()])) {
    const name = file.slice(payload.path.lastIndexOf("/") + 1);
    if (!files.has(file)) throw mismatch(`${name} is missing`);
    if (digests.get(file) !== await hashFile(file, algorithm, signal)) {
      throw mismatch(`${name} does not match its ${algorithm} checksum`);
    }
  }
  return payload;
}

async function readToEnd(set: LocalSet, payload: Payload, recovery: Recovery): Promise<void> {
  const { path } = payload;
  const { signal } = recovery;
  if (/\.out(\.age)?$/.test(path)) {
    return void await blaming(path, signal, () => tailOf(decoded(path, recovery)));
  }
  // pg_restore passes over a gzip member that is cut short.
  for (const member of payload.members?.filter((name) => /\.gz(\.age)?$/.test(name)) ?? []) {
    await blaming(path, signal, async () => {
      if ((await tailOf(decoded(member, recovery))).size > 0) return;
      if ((await Deno.stat(member)).size === 0) throw new Error(`${basename(member)} is empty`);
    });
  }
  await blaming(path, signal, async () => {
    await using dump = await openDump(payload, recovery);
    if (dump.format === "plain") {
      const kind = set.stem === "pg_globals" ? "database cluster" : "database";
      const ending = new RegExp(
        `\n-- PostgreSQL ${kind} dump complete\r?\n--\\s+(\\\\unrestrict \\w+\\s+)?$`,
      );
      if (ending.test((await tailOf(dump.read())).tail.toString("latin1"))) return;
      throw new Error("it does not end as a whole dump does");
    }
    // Nor does it look at the end of a tar file.
    if (dump.format === "tar") {
      const { tail, size } = await tailOf(dump.read());
      if (size % 512 !== 0 || tail.some((byte) => byte !== 0)) {
        throw new Error("it does not end as a whole tar file does");
      }
    }
    await dump.pgRestore(["--file=/dev/null"]);
  });
}

/** Reads to the end and returns the last kibibyte. */
async function tailOf(content: AsyncIterable<Uint8Array>): Promise<{ tail: Buffer; size: number }> {
  let tail = Buffer.alloc(0);
  let size = 0;
  for await (const chunk of content) {
    tail = Buffer.concat([tail, chunk.subarray(-1024)]).subarray(-1024);
    size += chunk.length;
  }
  return { tail, size };
}

function mismatch(message: string): Error {
  return failure("VERIFY_FAILED", `${message}.`);
}
