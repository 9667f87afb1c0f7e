import assert from "node:assert/strict";
import { z } from "zod";
import { readBody, readJson } from "../../foundation/request_body.ts";

const SCHEMA = z.object({ user: z.object({ age: z.number() }).optional() });
const post = (body, headers) => new Request("http://localhost/", { method: "POST", body, headers });
const read = (body) => readJson(post(body), SCHEMA, 100);

Deno.test("a JSON body may be empty or start with a byte-order mark", async () => {
  assert.deepEqual(await read(" "), {});
  assert.deepEqual(await read('\ufeff{"user":{"age":3}}'), { user: { age: 3 } });
});

Deno.test("malformed JSON is refused without quoting it", async () => {
  for (
    const body of ['{"password": hunter2}', "hunter2", `{"a":"${"b".repeat(50)}","c":hunter2}`]
  ) {
    await assert.rejects(read(body), (error) => {
      assert.equal(error.code, "MALFORMED_JSON");
      return !error.message.includes("hunter2");
    });
  }
});

Deno.test("a field that does not fit, and bytes that are not UTF-8, are named", async () => {
  await assert.rejects(read('{"user":{"age":"3"}}'), { status: 400, message: /^user\.age: / });
  await assert.rejects(read(new Uint8Array([0x22, 0xe9, 0x22])), { code: "INVALID_ENCODING" });
});

Deno.test("a body past the limit is refused, whether it says its length or never ends", async () => {
  const tooLarge = { code: "BODY_TOO_LARGE", status: 413 };
  assert.equal((await readBody(post("x".repeat(10)), 10)).length, 10);
  await assert.rejects(readBody(post("x", { "content-length": "11" }), 10), tooLarge);
  const endless = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(4)) });
  await assert.rejects(readBody(post(endless), 10), tooLarge);
});
