import { basename, join } from "node:path";
import type { Program } from "../../postgres/mod.ts";
import { ByteReader } from "../files/byte_reader.ts";
import { collect, decoded, decrypted } from "../files/decode.ts";
import { readFile, writeFile } from "../files/staging.ts";
import type { Format } from "../options/values.ts";
import { type ProgramOptions, runWatchedProgram } from "../program.ts";
import type { Payload, Recovery } from "./local_set.ts";
import { temporaryFolder } from "./temporary.ts";

/** A dump, ready for pg_restore or psql. */
export interface OpenDump extends AsyncDisposable {
  readonly format: Format;
  /** The decoded bytes, for any format but a directory. */
  read(): AsyncGenerator<Uint8Array>;
  /** The pg_restore that is used. */
  program(): Promise<Program>;
  pgRestore(args: readonly string[], options?: ProgramOptions): Promise<void>;
}

/** An entry of an archive's table of contents. */
export interface Listed {
  readonly id: number;
  /** The OID of the system catalog that holds the object, or 0. */
  readonly catalog: number;
  /** Its type, schema, name and owner. */
  readonly title: string;
}

const HEAD_BYTES = 16_384;

/**
 * A compressed or encrypted file is decoded on its way into pg_restore. It goes to a temporary
 * folder only where pg_restore needs a path: for a directory, or for `seekable` (parallel) use.
 * `major` is the version of the server that it is to be loaded into.
 */
export async function openDump(
  payload: Payload,
  recovery: Recovery,
  { seekable = false, major = 0 } = {},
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
  const oldest = majorFor(head);
  const program = (): Promise<Program> =>
    recovery.programs("pg_restore", Math.max(major, oldest ?? 0))
      .catch(() => recovery.programs("pg_restore", oldest));
  const held = cleanup.move();
  return {
    format,
    read,
    program,
    async pgRestore(args, options = {}): Promise<void> {
      const pgRestore = await program();
      const input = path === undefined ? read() : undefined;
      const all = [`--format=${format}`, ...args];
      await runWatchedProgram(pgRestore.path, all, { ...options, input, operand: path, signal });
    },
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

export async function contentsOf(dump: OpenDump, args: readonly string[] = []): Promise<Listed[]> {
  let listing = "";
  await dump.pgRestore([...args, "--list"], {
    partialInput: true,
    output: async (stream) => void (listing = (await collect(stream)).toString("latin1")),
  });
  return [...listing.matchAll(/^(\d+); (\d+) \d+ (.*)/gm)]
    .map(([, id, catalog, title]) => ({ id: Number(id), catalog: Number(catalog), title: title! }));
}

/** Calls `use` with the argument that makes pg_restore take only these entries. */
export async function withList(
  entries: readonly Pick<Listed, "id">[],
  use: (argument: string) => Promise<void>,
): Promise<void> {
  await using folder = await temporaryFolder();
  const list = join(folder.path, "list");
  await Deno.writeTextFile(list, entries.map(({ id }) => `${id}\n`).join(""));
  await use(`--use-list=${list}`);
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
