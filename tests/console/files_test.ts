import assert from "node:assert/strict";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import { getOperationAST, parse } from "graphql";
import { BUILT_NAME, readConsole } from "../../console/bundle/mod.ts";
import { digestOf, readSources } from "../../console/bundle/sources.ts";
import { isSubscription } from "../../console/app/pages/graphql/operation.ts";
import { EVENTS } from "../../console/app/pages/jobs/events.ts";
import { formatAge, formatDuration, formatSize } from "../../console/app/ui/format.ts";
import { HOOK_EVENTS } from "../../runtime/mod.ts";
import { ROOT, startService } from "../support/mod.ts";
import { checkConsoleFiles } from "./served.ts";

let service;
Deno.test.beforeAll(async () => service = await startService({ RUNTIME_SECRET: "s" }));
Deno.test.afterAll(() => service[Symbol.asyncDispose]());

async function get(path, headers) {
  const response = await fetch(`${service.url}${path}`, { headers });
  return { status: response.status, headers: response.headers, text: await response.text() };
}

Deno.test("every file of the console is served without the secret", async () => {
  await checkConsoleFiles(service);
});

Deno.test("no policy allows inline scripts, eval, or another origin", async () => {
  for (const path of ["/", "/console/graphql/frame.html", "/console/graphiql/json.worker.js"]) {
    const { headers } = await get(path);
    const policy = headers.get("content-security-policy");
    assert.match(policy, /^default-src 'none'; script-src 'self'; connect-src 'self';/);
    assert.match(policy, /frame-ancestors '(none|self)'/);
    assert.doesNotMatch(policy, /\*|https?:|blob:|unsafe-eval/);
    assert.equal(policy.includes("unsafe-inline"), path !== "/");
    assert.equal(headers.get("x-content-type-options"), "nosniff");
  }
});

Deno.test("a path that is not one of the console's files is not found", async () => {
  for (const path of ["nothing.js", "ui", "..%2Fmod.ts", "constructor", "graphiql/nothing.js"]) {
    const { status, text } = await get(`/console/${path}`);
    assert.deepEqual([status, JSON.parse(text).code], [404, "NOT_FOUND"], path);
  }
});

Deno.test("a file that the browser has is not sent again", async () => {
  const etag = (await get("/console/app.js")).headers.get("etag");
  assert.equal((await get("/console/app.js", { "if-none-match": etag })).status, 304);
  assert.equal((await get("/console/app.css", { "if-none-match": etag })).status, 200);
});

Deno.test("without GraphiQL and the editor, a page loads under 150 kB of compressed script", async () => {
  const files = await readConsole();
  const withImports = (names) => {
    const found = new Set(names);
    for (const name of found) {
      for (const [, next] of files[name].matchAll(/(?:from|import) ?"\.\/([\w-]+\.js)"/g)) {
        found.add(next);
      }
    }
    return [...found];
  };
  const sentBytes = (name) =>
    new Promise((resolve) => {
      const headers = { "accept-encoding": "gzip" };
      http.get(`${service.url}/console/${name}`, { headers }, (response) => {
        resolve(response.headers["content-encoding"] === "gzip" ? buffer(response) : undefined);
      });
    }).then((body) => body.length);
  const pages = Object.keys(files).filter((name) => name.startsWith("page-"));
  assert.ok(pages.length >= 5);
  for (const page of pages) {
    const sizes = await Promise.all(withImports(["app.js", page]).map(sentBytes));
    const total = sizes.reduce((sum, size) => sum + size);
    assert.ok(total > 15_000 && total < 150_000, `${page} takes ${total} bytes`);
  }
});

Deno.test("the console's routes refuse a stranger, and explain bad input", async () => {
  for (const path of ["/overview", "/schedule?line=x"]) assert.equal((await get(path)).status, 403);
  for (const [path, named] of [["/overview?range=1y", /range/], ["/schedule", /line/]]) {
    const { status, body } = await service.json("GET", path);
    assert.equal(status, 400);
    assert.match(body.error, named);
  }
});

Deno.test("the status tells a stranger nothing but that the secret is needed", async () => {
  assert.equal((await get("/console/status")).text, '{"admin":false}');
  const { body } = await service.json("GET", "/console/status");
  assert.deepEqual([body.admin, body.hasDatabase, body.inMemory], [true, false, true]);
});

Deno.test("the console knows the service's hook events", () => {
  assert.deepEqual(Object.keys(EVENTS), HOOK_EVENTS);
});

Deno.test("sizes, durations and ages round into the next unit", () => {
  assert.deepEqual(
    [0, 999, 1000, 99_960, 999_600, 2.5e9].map(formatSize),
    ["0 B", "999 B", "1.0 kB", "100 kB", "1.0 MB", "2.5 GB"],
  );
  assert.deepEqual(
    [0.4, 999.6, 59_990, 119_700].map(formatDuration),
    ["0 ms", "1.0 s", "1 min 0 s", "2 min 0 s"],
  );
  assert.deepEqual(
    [-5000, 59_999, 60_000, 7_200_000, 86_400_000].map(formatAge),
    ["just now", "just now", "1 minute ago", "2 hours ago", "1 day ago"],
  );
});

Deno.test("the console takes for a subscription exactly what graphql-js does", () => {
  const several = `query A($a: J = { subscription: "}" }) { subscription { id } }
    fragment B on subscription { id } # }
    subscription B($t: String = """ \\""" ( """) { note }`;
  const requests = [
    { query: "subscription{a}" },
    { query: "{ subscription { id } }" },
    { query: "# subscription\nquery subscription { a }" },
    { query: "fragment F on T { a }\r\nsubscription @live { ...F }" },
    { query: several, operationName: "A" },
    { query: several, operationName: "B" },
  ];
  for (const request of requests) {
    const { operation } = getOperationAST(parse(request.query), request.operationName);
    assert.equal(isSubscription(request), operation === "subscription", JSON.stringify(request));
  }
});

Deno.test("the kept build is that of today's sources, and any edit would outdate it", async () => {
  await readConsole();
  const kept = JSON.parse(await Deno.readTextFile(`${ROOT}/console/bundle/${BUILT_NAME}`));
  const sources = await readSources();
  assert.equal(await digestOf(sources, kept.borrowed), kept.digest);
  const edited = new Map(sources).set("styles/theme.css", `${sources.get("styles/theme.css")} `);
  assert.notEqual(await digestOf(edited, kept.borrowed), kept.digest);
  assert.ok(kept.borrowed.some((name) => name.startsWith("../../data/")));
  assert.notEqual(await digestOf(sources, []), kept.digest);
});
