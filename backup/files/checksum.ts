import { createHash } from "node:crypto";

export async function hashFile(
  path: string,
  algorithm: string,
  signal?: AbortSignal,
): Promise<string> {
  const hash = createHash(algorithm);
  // One buffer is filled while the other is hashed.
  let [buffer, spare] = [new Uint8Array(1024 * 1024), new Uint8Array(1024 * 1024)];
  using file = await Deno.open(path);
  let reading = file.read(buffer);
  for (let length; (length = await reading) !== null; [buffer, spare] = [spare, buffer]) {
    signal?.throwIfAborted();
    reading = file.read(spare);
    hash.update(buffer.subarray(0, length));
  }
  return hash.digest("hex");
}

export interface Checksum {
  readonly digest: string;
  readonly path: string;
}

/** In the format of `sha256sum`. Our names hold nothing that it would escape. */
export function formatChecksums(checksums: readonly Checksum[]): string {
  return checksums.map(({ digest, path }) => `${digest}  ${path}\n`).join("");
}

/** Returns `undefined` unless `text` holds checksums and nothing else. */
export function parseChecksums(text: string): Checksum[] | undefined {
  const checksums: Checksum[] = [];
  for (const line of text.split("\n")) {
    if (line.trim() === "") continue;
    const [, digest, path] = /^\\?([0-9a-f]{40,128}) [ *](.+)$/is.exec(line) ?? [];
    if (digest === undefined || path === undefined) return undefined;
    checksums.push({ digest: digest.toLowerCase(), path });
  }
  return checksums.length > 0 ? checksums : undefined;
}
