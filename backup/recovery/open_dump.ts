import { basename, join } from "node:path";
import { ByteReader } from "../files/byte_reader.ts";
import { decoded, decrypted } from "../files/decode.ts";
import { readFile, writeFile } from "../files/staging.ts";
import type { Format } from "../options/values.ts";
import { type ProgramOptions, runProgram } from "../program.ts";
import type { Payload, Recovery } from "./local_set.ts";
import { temporaryFolder } from "./temporary.ts";

/** A dump, ready for pg_restore or psql. */
export interface OpenDump extends AsyncDisposable {
  readonly format: Format;
  /** The first bytes, as Latin-1. */
  readonly head: string;
  /** The decoded bytes, for any format but a directory. */
  read(): AsyncGenerator<Uint8Array>;
  pgRestore(args: readonly string[], options?: ProgramOptions): Promise<void>;
}

const HEAD_BYTES = 16_384;

/**
 * A compressed or encrypted file is decoded on its way into pg_restore. It goes to a temporary
 * folder only where pg_restore needs a path: for a directory, or for `seekable` (parallel) use.
 */
export async function openDump(
  payload: Payload,
  recovery: Recovery,
  { seekable = false } = {},
): Promise<OpenDump> {
  const { signal } = recovery;
  await using cleanup = new AsyncDisposableStack();
  const read = (): AsyncGenerator<Uint8Array> => decoded(payload.path, recovery);
  const toc = payload.members?.find((member) => basename(member).startsWith("toc.dat"));
  const head = await headOf(decoded(toc ?? payload.path, recovery));
  const format = payload.members ? "directory" : formatOf(head);
  let path: string | undefined = payload.path;
  if (payload.members) {
    if (payload.encrypted) {
      path = cleanup.use(await temporaryFolder()).path;
      for (const member of payload.members) {
        await writeFile(join(path, basename(member, ".age")), decrypted(member, recovery), 0o600);
      }
    }
  } else if (head !== await headOf(readFile(payload.path))) {
    path = undefined;
    if (seekable && format === "custom") {
      path = join(cleanup.use(await temporaryFolder()).path, "dump");
      await writeFile(path, read(), 0o600);
    }
  }
  const held = cleanup.move();
  return {
    format,
    head,
    read,
    async pgRestore(args, options = {}): Promise<void> {
      const { path: program } = await recovery.programs("pg_restore", majorFor(head));
      const input = path === undefined ? read() : undefined;
      const all = [`--format=${format}`, ...args];
      await runProgram(program, all, { ...options, input, operand: path, signal });
    },
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

async function headOf(content: AsyncIterable<Uint8Array>): Promise<string> {
  await using reader = new ByteReader(content);
  return (await reader.peek(HEAD_BYTES)).toString("latin1");
}

/** The oldest pg_restore that reads this archive: versions 1.15 and 1.16 came with 16 and 17. */
function majorFor(head: string): number | undefined {
  const minor = head.charCodeAt(head.indexOf("PGDMP") + 6);
  return minor >= 16 ? 17 : minor === 15 ? 16 : undefined;
}

function formatOf(head: string): Format {
  if (head.startsWith("PGDMP")) return "custom";
  return head.startsWith("toc.dat\0") ? "tar" : "plain";
}
