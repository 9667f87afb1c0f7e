import assert from "node:assert/strict";
import { projectOf } from "../project/support.ts";
import { createDatabase, ROOT, spawnProgram, startCluster, startService } from "../support/mod.ts";

const README = Deno.readTextFileSync(`${ROOT}/README.md`);

Deno.test("the README's function is a mutation of the demo, and its error undoes its update", async () => {
  // The demo creates roles, so it gets a cluster of its own.
  await using cluster = await startCluster();
  const demo = Deno.readTextFileSync(`${ROOT}/postgres/demo.sql`);
  await using database = await createDatabase(demo, { cluster });
  await using service = await startService({ DATABASE_URL: database.url });
  const [, code, file, commands] = /^```js\n(\/\/ (\S+).*?)^```\s*^```sh\n(.*?)^```/ms.exec(README);
  await using folder = await projectOf({ [file]: code });

  const script = commands.replaceAll("http://127.0.0.1:10000", service.url)
    .replace(
      "npx -y deno@2.9.6 task",
      '"$DENO" run -Aq --config="$ROOT/deno.json" "$ROOT/main.ts"',
    );
  const { stdout, stderr } = await spawnProgram("sh", ["-ec", script], {
    cwd: folder.path,
    env: { DENO: Deno.execPath(), ROOT, HOWDAH_URL: service.url },
  }).finished;
  assert.match(
    stdout,
    /"title":"Pride and Prejudice","price":16.65,"author":\{"name":"Jane/,
    stderr,
  );

  const query = "mutation { sale(percent: 90) { id } }";
  const { body } = await service.json("POST", "/graphql", { query });
  assert.equal(body.errors[0].extensions.code, "TOO_CHEAP");
  const [{ price }] = await database.sql`select price::text from book where id = 1`;
  assert.equal(price, "16.65");
});

Deno.test("the README leads to every page of the manual", () => {
  const pages = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `(docs/${name})`);
  assert.deepEqual(pages.filter((page) => page.endsWith(".md)") && !README.includes(page)), []);
});
