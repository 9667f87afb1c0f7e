import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { choice, flag, integer, list, readSettings, secret } from "../../foundation/setting.ts";
import { tempDirectory } from "../support/mod.ts";

const TABLE = {
  SIZE: integer(5, 1, 10),
  LOUD: flag(false),
  MODE: choice(["fast", "safe"], "safe"),
  SIZES: list(integer(0, 1, 10)),
  TOKEN: secret(),
};

Deno.test("an unset or blank variable has its default", () => {
  assert.deepEqual(
    readSettings(TABLE, { SIZE: " ", MODE: "" }),
    { SIZE: 5, LOUD: false, MODE: "safe", SIZES: [], TOKEN: undefined },
  );
});

Deno.test("values are read in any letter case and with stray white space", () => {
  assert.deepEqual(
    readSettings(TABLE, { SIZE: "7\r", LOUD: "Yes", MODE: "FAST", SIZES: "1, 2,", TOKEN: "t" }),
    { SIZE: 7, LOUD: true, MODE: "fast", SIZES: [1, 2], TOKEN: "t" },
  );
});

Deno.test("a bad value names the variable and what it accepts", () => {
  for (const SIZE of ["0", "11", "1e1", "0x2", "2.5", "many"]) {
    const message = `SIZE must be a whole number from 1 to 10, not "${SIZE}".`;
    assert.throws(() => readSettings(TABLE, { SIZE }), { code: "INVALID_SETTING", message });
  }
  assert.throws(() => readSettings(TABLE, { LOUD: "maybe" }), /LOUD must be true or false/);
  assert.throws(() => readSettings(TABLE, { SIZES: "1,x" }), /SIZES must be a comma-separated/);
});

Deno.test("a bad secret is not quoted", () => {
  const table = { PIN: { ...integer(0, 0, 9), secret: true } };
  const message = "PIN must be a whole number from 0 to 9.";
  assert.throws(() => readSettings(table, { PIN: "hunter2" }), { message });
});

Deno.test("a secret's file reads the same however an editor saved it", async () => {
  await using directory = await tempDirectory();
  const TOKEN_FILE = `${directory.path}/token`;
  const saved = ["sé cret", "sé cret\r\n", "\ufeffsé cret\n"].map((text) => Buffer.from(text));
  const wide = () => Buffer.from("\ufeffsé cret\r\n", "utf16le");
  for (const bytes of [...saved, wide(), wide().swap16()]) {
    await Deno.writeFile(TOKEN_FILE, bytes);
    assert.equal(readSettings(TABLE, { TOKEN_FILE }).TOKEN, "sé cret");
  }
});

Deno.test("a secret's file that is missing, empty, not text or contradicted stops the start", async () => {
  await using directory = await tempDirectory();
  const TOKEN_FILE = `${directory.path}/token`;
  assert.throws(() => readSettings(TABLE, { TOKEN_FILE: "postgres://ann:hunter2@db/app" }), {
    message: "TOKEN_FILE must be the path of a file that can be read: No such file or directory.",
  });
  for (const bytes of [Buffer.from("sé cret", "latin1"), Buffer.from("secret", "utf16le")]) {
    await Deno.writeFile(TOKEN_FILE, bytes);
    assert.throws(() => readSettings(TABLE, { TOKEN_FILE }), /is not text: save .* as UTF-8/);
  }
  await Deno.writeTextFile(TOKEN_FILE, "\n");
  assert.throws(() => readSettings(TABLE, { TOKEN_FILE }), /names an empty file/);
  assert.throws(() => readSettings(TABLE, { TOKEN_FILE, TOKEN: "t" }), /not both/);
});
