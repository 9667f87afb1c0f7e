import assert from "node:assert/strict";
import { findProgram } from "../../postgres/mod.ts";
import { tempDirectory } from "../support/mod.ts";

Deno.test("a program that is not on PATH is found in the usual folders", async () => {
  const { path, major } = await findProgram("initdb");
  const { stdout } = await new Deno.Command(path, { args: ["--version"] }).output();
  assert.match(new TextDecoder().decode(stdout), new RegExp(`\\(PostgreSQL\\) ${major}\\b`));
});

Deno.test("a missing program names the package to install", async () => {
  await using empty = await tempDirectory();
  await assert.rejects(findProgram("pg_dump", { binDirectory: empty.path, minMajor: 17 }), {
    code: "PROGRAM_NOT_FOUND",
    message: `pg_dump was not found in ${empty.path}: install postgresql-client-17 ` +
      "(Debian, Ubuntu) or postgresql@17 (Homebrew).",
  });
});

Deno.test("a program older than the server names both versions", async () => {
  await assert.rejects(findProgram("pg_dump", { minMajor: 99 }), {
    code: "PROGRAM_TOO_OLD",
    message: /pg_dump is version \d+, too old for PostgreSQL 99: install postgresql-client-99/,
  });
});
