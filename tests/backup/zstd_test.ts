import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import * as zlib from "node:zlib";
import fc from "fast-check";
import { ChunkJoiner } from "../../backup/files/chunk_joiner.ts";
import { compress } from "../../backup/files/zstd.ts";
import { candidatesFor } from "../../backup/files/zstd_levels.ts";
import { createPacker } from "../../backup/files/zstd_packer.ts";
import { clients17 } from "../slow/setup/mod.ts";
import { createDatabase, slowTest, tempDirectory } from "../support/mod.ts";
import * as t from "./support.ts";

const FRAME = 2 ** 20;
let database, temp;

Deno.test.beforeAll(async () => {
  temp = await tempDirectory();
  database = await createDatabase(`
    create table short as select n, n % 7 as day from generate_series(1, 9000) n;
    create table empty (n int primary key);
    create table no_columns (); insert into no_columns default values;
    create table "ü ""long""" as select repeat('é', n) as text
      from unnest('{0, 127, 128, 32767, 32768, 1, 70000, 2}'::int[]) n;
    create view seen as select * from short;
    comment on table short is 'PGDMP';
    select lo_from_bytea(0, repeat('x', n)::bytea) from unnest('{0, 5, 40000}'::int[]) n`);
});

Deno.test.afterAll(async () => {
  await database[Symbol.asyncDispose]();
  await temp[Symbol.asyncDispose]();
});

async function output(program, args, bin = t.BIN) {
  const env = t.environmentFor(database);
  const { success, stdout, stderr } = await new Deno.Command(join(bin, program), { args, env })
    .output();
  assert.ok(success, new TextDecoder().decode(stderr));
  return Buffer.from(stdout);
}

const piped = (...flags) => output("pg_dump", ["-Fc", "-Z0", ...flags, database.name]);

async function scriptOf(archive, flags = [], bin = t.BIN) {
  const path = join(temp.path, "archive");
  await Deno.writeFile(path, archive);
  const script = await output("pg_restore", [...flags, "-f", "-", path], bin);
  return script.toString("latin1").replace(/^\\\w*restrict .*/gm, "");
}

/** Gives the joiner `archive` in pieces of these sizes, in turn. */
function joined(archive, sizes = [FRAME]) {
  const joiner = new ChunkJoiner();
  const pieces = [];
  for (let at = 0; at < archive.length;) {
    const piece = new Uint8Array(archive.subarray(at, at += sizes[pieces.length % sizes.length]));
    pieces.push(piece.subarray(0, joiner.rewrite(piece)));
  }
  return Buffer.concat(pieces);
}

Deno.test("An archive with joined rows restores as before, wherever its pieces end", async () => {
  for (const flags of [[], ["--inserts"]]) {
    const archive = await piped(...flags);
    const script = await scriptOf(archive);
    assert.ok(archive.length - joined(archive).length > 8900 * 5, "nearly every length is gone");
    const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 40 }), fc.nat(99_999)), {
      maxLength: 9,
    });
    for (const some of [[FRAME], ...fc.sample(sizes, { seed: 1, numRuns: 8 })]) {
      assert.ok(await scriptOf(joined(archive, [61, ...some])) === script, `pieces of ${some}`);
    }
    // To find one table, pg_restore skips the chunks of the others.
    const only = ["-t", 'ü "long"'];
    assert.ok(await scriptOf(joined(archive), only) === await scriptOf(archive, only));
  }
});

slowTest("The rows of pg_dump 16's and 17's archives are joined too", async () => {
  const bin = await clients17();
  const [older, newer] = [
    await piped(),
    await output("pg_dump", ["-Fc", "-Z0", database.name], bin),
  ];
  // Format 1.15, of pg_dump 16, is 1.14 with one byte for the compression in place of five.
  const between = Buffer.concat([older.subarray(0, 12), older.subarray(16)]).fill(15, 6, 7);
  for (const archive of older[6] === 14 ? [between, newer] : [older, newer]) {
    const result = joined(archive, [61, 50_000]);
    assert.ok(archive.length - result.length > 8900 * 5, `format 1.${archive[6]}`);
    assert.ok(await scriptOf(result, [], bin) === await scriptOf(archive, [], bin));
  }
});

Deno.test("Other formats, unknown versions and archives with offsets are left as they are", async () => {
  const path = join(temp.path, "with offsets");
  await piped("-f", path);
  const archive = await piped();
  const changed = (at, byte) => Buffer.from(archive).fill(byte, at, at + 1);
  const others = [
    await piped("-Fp"),
    await output("pg_dump", ["-Ft", database.name]),
    Buffer.from(await Deno.readFile(path)),
    changed(6, 13),
    changed(6, 17),
    changed(8, 8),
  ];
  for (const [index, other] of others.entries()) {
    assert.ok(joined(other, [4096]).equals(other), `case ${index}`);
  }
});

const hash = (n) => createHash("sha256").update(String(n)).digest("hex");
const WORDS = "a dump holds one table after another and each packs best in its own way".split(" ");
const ROWS = {
  hashes: (n) => [n, hash(n)],
  numbers: (n, random) => [n, random(10), random(100), random(5), random(1000)],
  words: (
    n,
    random,
  ) => [n, Array.from({ length: 20 }, () => WORDS[random(WORDS.length)]).join(" ")],
};
const FRAMES = Object.fromEntries(
  Object.entries(ROWS).map(([kind, row]) => {
    let seed = 1;
    const random = (below) => (seed = seed * 48271 % 2147483647) % below;
    let text = "";
    for (let n = 100_000; text.length < FRAME; n++) text += `${row(n, random).join("\t")}\n`;
    return [kind, Buffer.from(text.slice(0, FRAME))];
  }),
);

/** The parameters of each frame, and how many samples were taken. */
function choicesFor(level, kinds) {
  let last, samples = 0;
  const pack = createPacker({
    deflateSync: (sample, options) => (samples += 0.5, zlib.deflateSync(sample, options)),
    zstdCompressSync: (bytes, options) => (last = options, zlib.zstdCompressSync(bytes, options)),
  }, candidatesFor(level));
  const used = kinds.map((kind) => (pack(new Uint8Array(FRAMES[kind])), last.params));
  return { used, samples };
}

const levelOf = (params) => params[zlib.constants.ZSTD_c_compressionLevel];

Deno.test("With no level, each of a dump's unlike tables is packed as well as by gzip, or nearly", async () => {
  const kinds = Object.keys(FRAMES).flatMap((kind) => [kind, kind]);
  const source = new Blob(kinds.map((kind) => FRAMES[kind])).stream();
  for await (const frame of compress(source, "auto", 2)) {
    const kind = kinds.shift();
    assert.ok(zlib.zstdDecompressSync(frame).equals(FRAMES[kind]));
    const path = join(temp.path, kind);
    await Deno.writeFile(path, FRAMES[kind]);
    await t.tool("gzip", ["-f", path]);
    const ratio = frame.length / (await Deno.stat(`${path}.gz`)).size;
    // On a few words in random order, only settings that are slower than gzip would beat it.
    assert.ok(ratio <= (kind === "words" ? 1.03 : 1), `${kind}: ${ratio}`);
  }
  assert.deepEqual(kinds, []);
});

Deno.test("The threads also work in a bundle that keeps names, as the npm package's does", async () => {
  const path = join(temp.path, "bundle.js");
  const entry = join(import.meta.dirname, "../../backup/files/zstd.ts");
  const flags = ["--quiet", "--platform=deno", "--keep-names", `--output=${path}`];
  await t.tool(Deno.execPath(), ["bundle", ...flags, entry]);
  const bundled = await import(pathToFileURL(path).href);
  let frames = 0;
  for await (
    const frame of bundled.compress(new Blob([FRAMES.hashes, FRAMES.hashes]).stream(), "auto", 1)
  ) {
    assert.ok(zlib.zstdDecompressSync(frame).equals(FRAMES.hashes));
    frames++;
  }
  assert.equal(frames, 2);
});

Deno.test("A table is sampled once, and gets the quickest setting that is enough", () => {
  const { used, samples } = choicesFor("auto", ["numbers", "numbers", "hashes", "hashes"]);
  assert.deepEqual([used.map(levelOf), samples], [[6, 6, 1, 1], 2]);
});

Deno.test("Data that keeps changing is not sampled in every frame, and gets the safest setting", () => {
  const { used, samples } = choicesFor("auto", Array(4).fill(["words", "hashes"]).flat());
  assert.deepEqual([used.at(-1), samples], [candidatesFor("auto").at(-1)[0], 4]);
});

Deno.test("A level that is given is used for all data, with no sample", () => {
  const { used, samples } = choicesFor(3, Object.keys(FRAMES));
  assert.deepEqual([used.map(levelOf), samples], [[3, 3, 3], 0]);
});
