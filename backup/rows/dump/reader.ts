import { type Piece, splitScript } from "../../../postgres/mod.ts";
import { failure } from "../../failure.ts";
import { collect } from "../../files/decode.ts";
import type { Bytes } from "../../program.ts";
import { type OpenDump, withList } from "../../recovery/open_dump.ts";
import { entryOf } from "../../recovery/script/entry.ts";
import { labelOf, type TableName, unquote } from "../names.ts";
import type { DumpFiles } from "./files.ts";
import { type DumpedTable, DumpSchema } from "./schema.ts";
import { leadingList, leadingName } from "./tokens.ts";

/** Turns a script's bytes, held as Latin-1, into text. */
export type Decoder = (latin1: string, encoding: string) => Promise<string>;

/** A table's rows as COPY has them, or one INSERT statement from after its list of columns. */
export type DumpedRows =
  & { readonly table: DumpedTable; readonly columns: readonly string[] | undefined }
  & ({ readonly copy: AsyncIterable<Uint8Array> } | { readonly values: string });

const ROWS = /^(COPY|INSERT INTO) /;

/** Reads the definitions of a dump in any format, and then the rows of chosen tables. */
export class DumpReader {
  readonly schema = new DumpSchema();
  encoding = "UTF8";
  standardStrings = true;
  /** Only an archive records the name and the OID of its database. */
  database: { readonly name: string; readonly oid: number } | undefined;
  /** Whether pg_dump left out the rows that policies hid. Only a plain dump records that. */
  rowSecurity: boolean | undefined;
  /** The archive's entry that holds each table's rows. */
  readonly #entries = new Map<DumpedTable, number>();
  readonly #described = new Set<DumpedTable>();
  /** As the dump's headings spell them. */
  readonly #titles = new Map<string, TableName>();

  private constructor(private readonly files: DumpFiles, private readonly decoder: Decoder) {}

  /** `known` are the tables of which the dump may have rows without a definition. */
  static async open(
    files: DumpFiles,
    decoder: Decoder,
    known: readonly TableName[],
  ): Promise<DumpReader> {
    const reader = new DumpReader(files, decoder);
    await files.use([], async (dump) => {
      if (dump.format !== "plain") return await reader.#surveyArchive(dump, known);
      await files.verify("plain", false);
      await reader.#surveyPlain(dump, known);
    });
    return reader;
  }

  /** One pass over the dump, which ends after the last of `tables`. */
  async read(
    tables: readonly DumpedTable[],
    take: (rows: DumpedRows) => Promise<void>,
  ): Promise<void> {
    if (tables.length === 0) return;
    const ids = tables.flatMap((table) => this.#entries.get(table) ?? []);
    const unread = new Set(tables);
    const scan = async (script: Bytes, stopEarly: boolean): Promise<void> => {
      let table: DumpedTable | undefined;
      for await (const piece of splitScript(script)) {
        const entry = piece.kind === "comment" ? entryOf(piece.text) : undefined;
        if (entry) {
          if (stopEarly && unread.size === 0) return;
          const title = await this.#decode(`${entry.schema} ${entry.name}`);
          const found = entry.type === "TABLE DATA" ? this.#titled(title) : undefined;
          table = found && unread.delete(found) ? found : undefined;
        } else if (table && ROWS.test(piece.text)) await take(await this.#rowsOf(table, piece));
      }
    };
    await this.files.use(ids, async (dump) => {
      if (dump.format === "plain") return await scan(dump.read(), true);
      await withList(ids.map((id) => ({ id })), (list) =>
        dump.pgRestore([list, "--file=-"], {
          partialInput: true,
          output: (script) => scan(script, false),
        }));
    });
    const [absent] = unread;
    if (absent) throw failure("VERIFY_FAILED", `The dump lacks the rows of ${labelOf(absent)}.`);
  }

  /** Learns the columns of tables that the dump does not define from their rows. */
  async describe(tables: readonly DumpedTable[]): Promise<void> {
    const undescribed = tables.filter((table) =>
      table.hasRows && !table.columns && !this.#described.has(table)
    );
    for (const table of undescribed) this.#described.add(table);
    await this.read(undescribed, ({ table, columns }) => {
      table.columns ??= (columns ?? []).map((name) => ({ name, type: "" }));
      return Promise.resolve();
    });
  }

  async #surveyPlain(dump: OpenDump, known: readonly TableName[]): Promise<void> {
    const { titles, comments } = await this.#survey(dump.read(), known);
    if (comments.has("cluster dump")) {
      throw failure("VERIFY_FAILED", "This is a dump of a whole server, not of one database.");
    }
    if (!comments.has("dump complete")) {
      throw failure("VERIFY_FAILED", "The dump does not end as a whole dump does.");
    }
    for (const title of titles) Object.assign(this.#titled(title) ?? {}, { hasRows: true });
  }

  async #surveyArchive(dump: OpenDump, known: readonly TableName[]): Promise<void> {
    let listing = "";
    await dump.pgRestore(["--create", "--list"], {
      partialInput: true,
      output: async (stream) => void (listing = (await collect(stream)).toString("latin1")),
    });
    await this.files.verify(dump.format, !/^;\s+Compression: (0|none)$/m.test(listing));
    await dump.pgRestore(["--section=pre-data", "--section=post-data", "--file=-"], {
      partialInput: true,
      output: async (script) => void await this.#survey(script, known),
    });
    this.rowSecurity = undefined;
    listing = await this.#decode(listing);
    const [, name] = /^; +dbname: (.*)/m.exec(listing) ?? [];
    const [, oid] = /^\d+; 1262 (\d+) DATABASE /m.exec(listing) ?? [];
    if (name !== undefined) this.database = { name, oid: Number(oid) };
    for (const [, id, oid, title] of listing.matchAll(/^(\d+); 0 (\d+) TABLE DATA (.*)/gm)) {
      // The title ends with the owner, and any of its names may have spaces.
      const ends = [...title!.matchAll(/ /g)].map(({ index }) => index).reverse();
      const table = ends.values().map((end) => this.#titled(title!.slice(0, end))).find(Boolean);
      if (table === undefined) continue;
      Object.assign(table, { hasRows: true, oid: Number(oid) });
      this.#entries.set(table, Number(id));
    }
  }

  async #survey(
    script: Bytes,
    known: readonly TableName[],
  ): Promise<{ titles: string[]; comments: Set<string> }> {
    const titles: string[] = [];
    const comments = new Set<string>();
    let schema: string | undefined;
    for await (const { kind, text } of splitScript(script)) {
      const entry = kind === "comment" ? entryOf(text) : undefined;
      const [, setting, value] = /^SET (\w+) = '?([\w-]+)/.exec(text) ?? [];
      if (entry) {
        schema = entry.schema && await this.#decode(entry.schema);
        if (entry.type === "TABLE DATA") titles.push(`${schema} ${await this.#decode(entry.name)}`);
      } else if (text.startsWith("-- PostgreSQL database ")) comments.add(text.slice(23));
      else if (setting === "client_encoding") this.encoding = value!;
      else if (setting === "standard_conforming_strings") this.standardStrings = value === "on";
      else if (setting === "row_security") this.rowSecurity = value === "on";
      else if (kind === "statement" && /^(CREATE|ALTER) /.test(text)) {
        this.schema.read(await this.#decode(text), schema);
      }
    }
    for (const table of [...known, ...this.schema.tables.values()]) {
      this.#titles.set(`${table.schema} ${table.name}`.replace(/[\r\n]/g, " "), table);
    }
    return { titles, comments };
  }

  #titled(title: string): DumpedTable | undefined {
    const name = this.#titles.get(title);
    return name && this.schema.table(name);
  }

  /** Rows may be addressed to the root of their partition, so the heading tells whose they are. */
  async #rowsOf(table: DumpedTable, piece: Piece): Promise<DumpedRows> {
    const statement = await this.#decode(piece.text);
    const { items, rest } = leadingList(leadingName(statement.replace(ROWS, "")).rest);
    const columns = items?.map(unquote);
    if (piece.kind === "copy") return { table, columns, copy: piece.rows };
    return { table, columns, values: rest };
  }

  async #decode(latin1: string): Promise<string> {
    return /[\x80-\xff]/.test(latin1) ? await this.decoder(latin1, this.encoding) : latin1;
  }
}
