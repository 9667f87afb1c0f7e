import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { splitScript } from "../../postgres/mod.ts";
import { SEEDED } from "../support/mod.ts";

async function split(script, sizes = [script.length], { readsRows = true } = {}) {
  const bytes = Buffer.from(script, "latin1");
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  const pieces = [];
  for await (const { kind, text, rows } of splitScript(chunks)) {
    const read = rows && readsRows ? Buffer.concat(await Array.fromAsync(rows)) : undefined;
    pieces.push(read ? [kind, text, read.toString("latin1")] : [kind, text]);
  }
  return pieces;
}

const text = fc.array(
  fc.constantFrom(
    ..."';\"$\\.()\n\r\t\xe9 E",
    "--",
    "/*",
    "*/",
    "$$",
    "\n\\.\n",
    "END",
    "COPY t FROM stdin;",
  ),
  { maxLength: 12 },
).map((parts) => parts.join(""));
const statement = fc.oneof(
  text.map((s) => `SELECT '${s.replaceAll("'", "''")}';`),
  text.map((s) => `SELECT E'${s.replace(/['\\]/g, "\\$&")}''\\'';`),
  text.map((s) => `CREATE TABLE "${s.replaceAll('"', '""')}" (a$b$ int);`),
  text.map((s) => `CREATE FUNCTION f() AS $_x$${s}$_x$;`),
  text.map((s) => `SELECT /* /* ${s.replace(/[*/]/g, "")} */ ; */ $1 -- ';\n;`),
  fc.constant("CREATE RULE r AS ON INSERT TO t DO (SELECT 1;\nSELECT 2);"),
  fc.constant("CREATE FUNCTION begin() BEGIN ATOMIC\n SELECT CASE WHEN a THEN 1 END;\nEND;"),
).map((s) => ["statement", s]);
const copy = fc.tuple(fc.array(text, { maxLength: 4 }), fc.constantFrom("\n", "\r\n")).map((
  [rows, end],
) => [
  "copy",
  "COPY public.t (a) FROM stdin;",
  [...rows.map((row) => row.replaceAll("\\", "\\\\")), "\\.", ""].join(end),
]);
const line = fc.constantFrom(["comment", "-- Name: it's; Type: $$"], ["command", "\\restrict a'b"]);

Deno.test("A script splits into the pieces that it was made of, wherever its chunks end", async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  const property = fc.asyncProperty(
    fc.array(fc.oneof(statement, copy, line)),
    sizes,
    async (pieces, sizes) => {
      const script = pieces.map(([, text, rows = ""]) => `${text}\n${rows}`).join("");
      assert.deepEqual(await split(script, sizes), pieces);
      const heads = pieces.map((piece) => piece.slice(0, 2));
      assert.deepEqual(await split(script, sizes, { readsRows: false }), heads);
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 500 });
});

Deno.test("A backslash escapes a quote only where the script's settings say so", async () => {
  const counts = async (script) => (await split(script)).length;
  assert.equal(await counts("SELECT '\\'; SELECT '\\';"), 2);
  assert.equal(await counts("SET standard_conforming_strings = off; SELECT '\\'; SELECT \\'';"), 2);
  assert.equal(await counts("SET client_encoding = 'SJIS'; SELECT E'\x95\\'; SELECT 1;"), 3);
});

Deno.test("A byte order mark is passed over, and a script that is cut short is an error", async () => {
  assert.deepEqual(await split("\xef\xbb\xbf--\r\nSELECT 1;"), [["comment", "--"], [
    "statement",
    "SELECT 1;",
  ]]);
  await assert.rejects(split("SELECT 'a;\n"), /middle of a statement/);
  await assert.rejects(split("COPY t FROM stdin;\n1\n"), /middle of a table/);
});
