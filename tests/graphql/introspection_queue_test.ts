import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Answers } from "../../graphql/introspection/answers.ts";
import { literal } from "../../graphql/introspection/json_bytes.ts";

const NO_LIMIT = { fields: Infinity, bytes: Infinity };
const stays = () => false;

/** A list of `length` items, which counts the items read. Its first step outlasts any slice. */
function slowList(signature, length = 1000) {
  const list = { signature, head: literal(""), isList: true, hasLists: true, items: 0, starts: 0 };
  list.read = () => {
    list.starts++;
    for (const until = performance.now() + 17; performance.now() < until;);
    return Array.from({ length }, (_, index) => index);
  };
  list.members = [{
    head: literal('{"n":'),
    read: (index) => (list.items++, `${signature} ${index}`),
  }];
  return list;
}

Deno.test("a quick answer does not wait for a long one, and nor does other work", async () => {
  const answers = new Answers(NO_LIMIT);
  const order = [];
  await Promise.all([
    answers.get(slowList("long"), stays).then(() => order.push("long")),
    answers.get({ signature: "quick", head: literal(""), read: () => "" }, stays)
      .then(() => order.push("quick")),
    sleep(0).then(() => order.push("other")),
  ]);
  assert.equal(order.at(-1), "long");
});

Deno.test("requests for one answer share its work, which goes on while any of them stays", async () => {
  const [answers, list] = [new Answers(NO_LIMIT), slowList("shared")];
  const all = await Promise.all(
    [() => true, stays, () => true].map((left) => answers.get(list, left)),
  );
  const { starts } = list;
  assert.equal(new Set([...all, await answers.get(list, stays)]).size, 1);
  assert.deepEqual([starts, list.starts], [1, 1]);
});

Deno.test("the work stops when its client leaves, and the next request begins it again", async () => {
  const [answers, list] = [new Answers(NO_LIMIT), slowList("left")];
  await assert.rejects(answers.get(list, () => list.starts === 1), { code: "TIMEOUT" });
  assert.ok(list.items < 1000);
  assert.equal((await answers.get(list, stays)).fields, 1001);
});

Deno.test("an answer that has left the cache is written again for a response under way", async () => {
  const [answers, list] = [new Answers(NO_LIMIT), slowList("first")];
  const { chunks } = await answers.get(list, stays);
  for (let n = 0; n < 10; n++) await answers.get(slowList(`other ${n}`), stays);
  const { starts } = list;
  assert.ok(chunks.length > 2);
  for (const [index, chunk] of chunks.entries()) {
    assert.deepEqual(await answers.chunk(list, index, stays), chunk);
  }
  assert.equal(list.starts, starts + 1);
});

Deno.test("a request that would be the 101st in the queue is refused", async () => {
  const answers = new Answers(NO_LIMIT);
  let left = false;
  const queued = Array.from(
    { length: 100 },
    (_, n) => answers.chunk(slowList(`${n}`), 0, () => left),
  );
  await assert.rejects(answers.get(slowList("last"), stays), { code: "RATE_LIMITED", status: 429 });
  left = true;
  for (const { reason } of await Promise.allSettled(queued)) assert.equal(reason.code, "TIMEOUT");
  await answers.get(slowList("last"), stays);
});
