import assert from "node:assert/strict";
import fc from "fast-check";
import { messageOf } from "../../foundation/error.ts";
import { createLogger } from "../../foundation/log.ts";
import { SEEDED } from "../support/mod.ts";

function linesOf(options, write) {
  const lines = [];
  write(createLogger({ ...options, write: (line) => lines.push(line) }));
  return lines;
}

const hostile = fc.string({ unit: fc.constantFrom(...'a"\\%s\n\r\x1b\x00\x9b\u2028é') });

Deno.test("any text stays on one line, free of control characters, and intact in JSON", () => {
  fc.assert(
    fc.property(hostile, hostile, (message, value) => {
      const [json, text] = ["json", "text"]
        .flatMap((format) => linesOf({ format }, (log) => log.warn(message, { value })));
      assert.doesNotMatch(json + text, /[\p{Cc}\u2028]/u);
      const { time, ...rest } = JSON.parse(json);
      assert.deepEqual(rest, { level: "warn", msg: message, value });
      assert.equal(new Date(time).toISOString(), time);
    }),
    SEEDED,
  );
});

Deno.test("lines below the level are dropped", () => {
  const lines = linesOf({ format: "text", level: "warn" }, (log) => {
    for (const level of ["debug", "info", "warn", "error"]) {
      log[level]("Hi", { n: 1, u: undefined });
    }
  });
  assert.deepEqual(lines.map((line) => line.slice(9)), ["WARN  Hi n=1", "ERROR Hi n=1"]);
});

Deno.test("whatever was thrown has a message", () => {
  const thrown = [new Error("a"), "b", new AggregateError([new Error("c")])];
  assert.deepEqual(thrown.map(messageOf), ["a", "b", "c"]);
});
