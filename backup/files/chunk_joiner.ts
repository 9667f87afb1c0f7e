// In the custom format, a table's data is a series of chunks, each led by its length. pg_restore
// reads them as one stream, wherever they are cut. When pg_dump does not compress, it makes a chunk
// of each row, and those lengths add about 5% to what zstd makes of short rows.

/** Pauses when it needs more input. */
type Reading<T = void> = Generator<void, T>;

const MAGIC = new TextEncoder().encode("PGDMP\x01");
/** After the minor version: revision 0, integers of 4 bytes, offsets of 8, and the custom format. */
const LAYOUT = [0, 4, 8, 1];
/** Minor versions of the format, by what they added. pg_dump 12 to 18 write these. */
const [TABLE_METHOD, ALGORITHM, RELATION_KIND] = [14, 15, 16];
const [OFFSET_UNKNOWN, NO_DATA] = [1, 3];
const [TABLE_BLOCK, LARGE_OBJECTS_BLOCK] = [1, 3];
/** A byte for the sign, and then the magnitude in little-endian order. */
const INTEGER_BYTES = 5;
/** pg_restore holds a whole chunk in memory. */
const JOINED_BYTES = 64 * 1024;

/**
 * Joins the short chunks of a custom archive that pg_dump writes into a pipe, and changes nothing
 * else. Other formats, unknown versions, archives with offsets, and all that follows anything
 * unexpected pass unchanged.
 */
export class ChunkJoiner {
  readonly #reading = this.#archive();
  #bytes: Uint8Array = new Uint8Array();
  /** What is before `#from` has been read, and has become what is before `#to`. */
  #from = 0;
  #to = 0;

  /** Rewrites the archive's next bytes in place, and returns how many they now are. */
  rewrite(bytes: Uint8Array): number {
    [this.#bytes, this.#from, this.#to] = [bytes, 0, 0];
    if (this.#reading.next().done) this.#keep(Infinity);
    return this.#to;
  }

  *#archive(): Reading {
    const version = yield* this.#header();
    if (version === undefined) return;
    const withData = new Set<number>();
    for (let count = yield* this.#integer(); count > 0; count--) {
      const id = yield* this.#integer();
      yield* this.#description(version);
      const offset = yield* this.#byte();
      if (offset === OFFSET_UNKNOWN) withData.add(id);
      else if (offset !== NO_DATA) return;
      if (!(yield* this.#matches(new Uint8Array(8)))) return;
    }
    for (;;) {
      const block = yield* this.#byte();
      if (!withData.delete(yield* this.#integer())) return;
      if (block === TABLE_BLOCK) yield* this.#chunks();
      else if (block !== LARGE_OBJECTS_BLOCK) return;
      else while ((yield* this.#integer()) !== 0) yield* this.#chunks();
    }
  }

  /** Returns the minor version, if the format is known. */
  *#header(): Reading<number | undefined> {
    if (!(yield* this.#matches(MAGIC))) return;
    const version = yield* this.#byte();
    if (version < TABLE_METHOD || version > RELATION_KIND) return;
    if (!(yield* this.#matches(LAYOUT))) return;
    // The compression and the time, then the database's name and two versions of PostgreSQL.
    yield* this.#pass((version >= ALGORITHM ? 1 : INTEGER_BYTES) + 7 * INTEGER_BYTES);
    yield* this.#strings(3);
    return version;
  }

  /** An entry of the table of contents, between its id and its offset (`WriteToc` in pg_dump). */
  *#description(version: number): Reading {
    yield* this.#integer(); // Whether it has data
    yield* this.#strings(4); // Catalog, OID, name, type
    yield* this.#integer(); // Section
    yield* this.#strings(6); // CREATE, DROP, COPY, schema, tablespace, access method
    if (version >= RELATION_KIND) yield* this.#integer();
    yield* this.#strings(2); // Owner, WITH OIDS
    while (yield* this.#string()); // Dependencies
  }

  *#chunks(): Reading {
    for (;;) {
      while (this.#joinRun());
      const length = yield* this.#integer();
      if (length <= 0) return;
      yield* this.#pass(length);
    }
  }

  /** Makes one chunk of the next short ones that are wholly at hand. False if there are none. */
  #joinRun(): boolean {
    const bytes = this.#bytes;
    const start = this.#to + INTEGER_BYTES;
    let from = this.#from;
    let to = start;
    while (from + INTEGER_BYTES < bytes.length) {
      if (bytes[from] !== 0 || bytes[from + 3] !== 0 || bytes[from + 4] !== 0) break;
      const length = bytes[from + 1]! | bytes[from + 2]! << 8;
      const end = from + INTEGER_BYTES + length;
      if (length === 0 || end > bytes.length || to - start + length > JOINED_BYTES) break;
      bytes.copyWithin(to, from + INTEGER_BYTES, end);
      to += length;
      from = end;
    }
    const total = to - start;
    if (total === 0) return false;
    bytes.set([0, total & 255, total >> 8 & 255, total >> 16, 0], this.#to);
    [this.#from, this.#to] = [from, to];
    return true;
  }

  *#strings(count: number): Reading {
    for (; count > 0; count--) yield* this.#string();
  }

  /** False for NULL. */
  *#string(): Reading<boolean> {
    const length = yield* this.#integer();
    yield* this.#pass(length);
    return length >= 0;
  }

  *#integer(): Reading<number> {
    const negative = yield* this.#byte();
    let value = 0;
    for (let place = 0; place < 4; place++) value += (yield* this.#byte()) * 256 ** place;
    return negative ? -value : value;
  }

  *#matches(expected: Iterable<number>): Reading<boolean> {
    for (const byte of expected) if ((yield* this.#byte()) !== byte) return false;
    return true;
  }

  *#byte(): Reading<number> {
    while (this.#from === this.#bytes.length) yield;
    return this.#bytes[this.#to++] = this.#bytes[this.#from++]!;
  }

  *#pass(count: number): Reading {
    while (count > 0 && (count -= this.#keep(count)) > 0) yield;
  }

  /** Keeps up to `count` bytes as they are, and returns how many there were. */
  #keep(count: number): number {
    const kept = Math.min(count, this.#bytes.length - this.#from);
    this.#bytes.copyWithin(this.#to, this.#from, this.#from + kept);
    this.#from += kept;
    this.#to += kept;
    return kept;
  }
}
