import assert from "node:assert/strict";
import fc from "fast-check";
import { loadCipher } from "../../backup/files/cipher.ts";
import { collect } from "../../backup/files/decode.ts";
import { configure } from "../../backup/mod.ts";
import { parseConfig } from "../../backup/options/config_file.ts";
import { formatIniValue, parseIni } from "../../backup/options/ini.ts";
import { SEEDED, slowTest } from "../support/mod.ts";

function read(text, flags = {}) {
  const warnings = [];
  const file = parseConfig(text, "f", { warn: (line) => warnings.push(line) });
  return { warnings, options: configure({ file, flags, environment: {} }).options };
}

Deno.test("Each value is also read as pg_back's INI library reads it", () => {
  const readings = {
    "abc#def": "abc",
    "abc;def#g": "abc",
    '"abc#def"': '"abc',
    "'a b' ; note": "a b",
    "`a#b`": "a#b",
    '"""a;b"""': "a;b",
    '"a\\\n  b" # c': '"ab" # c',
  };
  for (const [text, theirs] of Object.entries(readings)) {
    assert.equal(parseIni(`k = ${text}`, "f")[0].pgBackValue, theirs, text);
  }
  const { options } = read("host = db1\ncipher_pass = %(host)s-%(none)s");
  assert.equal(options.cipher_pass, "%(host)s-%(none)s");
  assert.equal(options.second_readings.cipher_pass.value, "db1-%(none)s");
});

Deno.test("What Howdah writes into a file means the same to pg_back", () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(..."ab #;'\"\\") }), (value) => {
      assert.equal(parseIni(`k = ${formatIniValue(value)}\n`, "f")[0].pgBackValue, value);
    }),
    SEEDED,
  );
});

slowTest(
  "Files under either reading of cipher_pass decrypt, and pg_back's give one warning",
  async () => {
    const plain = new TextEncoder().encode("rows");
    const seal = async (options) => await collect((await loadCipher(options)).encrypt([plain]));
    const { options, warnings } = read("\ncipher_pass = abc#def");
    const [ours, theirs] = [await seal(options), await seal({ cipher_pass: "abc" })];
    const open = async (cipher, sealed) => String(await collect(cipher.decrypt([sealed])));
    const cipher = await loadCipher(options);
    assert.equal(await open(cipher, ours), "rows");
    assert.deepEqual(warnings, []);
    for (const sealed of [theirs, theirs]) assert.equal(await open(cipher, sealed), "rows");
    assert.deepEqual(warnings, [
      "f, line 2: pg_back cuts cipher_pass at its first # or ;. Only that reading worked, so it was used.",
    ]);
    assert.deepEqual(
      read("cipher_pass = abc#def", { cipher_pass: "x" }).options.second_readings,
      {},
    );
  },
);

Deno.test("A value that only pg_back's reading makes valid is read that way", () => {
  const { options, warnings } = read(`jobs = 2#cores
    format = plain;for grep
    cipher_private_key = AGE-SECRET-KEY-1X#laptop
    azure_key = c2VjcmV0#primary`);
  const { jobs, format, cipher_private_key, azure_key } = options;
  assert.deepEqual([jobs, format, cipher_private_key, azure_key], [
    2,
    "plain",
    "AGE-SECRET-KEY-1X",
    "c2VjcmV0",
  ]);
  assert.deepEqual(warnings, []);
});

Deno.test("A value with two valid readings keeps Howdah's, with a warning that does not quote it", () => {
  const { options, warnings } = read(
    "s3_secret = hunter#2\nupload_prefix = `a#b`\nhost = a # note",
  );
  assert.deepEqual([options.s3_secret, options.upload_prefix], ["hunter#2", "a#b"]);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /^f, line 1: pg_back cuts s3_secret at its first # or ;.*backticks\.$/);
  assert.doesNotMatch(warnings[0], /hunter/);
});

Deno.test("A fault in a store's keys stops a run only if the file uses that store", () => {
  const text = "sftp_port = ssh\nazure_acount = a\n";
  assert.equal(read(`${text}upload = s3`).warnings.length, 2);
  assert.throws(() => read(`${text}upload = sftp`), /line 1: sftp_port must be a port number/);
  assert.throws(() => read(`${text}upload = azure`), /line 2: unknown key .*azure_account/);
});
