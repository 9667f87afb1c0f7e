import assert from "node:assert/strict";
import { readdir } from "node:fs/promises";
import { ROOT } from "../support/mod.ts";

/** Holds a service, however it was installed, to serving the whole console without the secret. */
export async function checkConsoleFiles({ url }) {
  const folder = `${ROOT}/console/static`;
  const names = (await readdir(folder, { recursive: true })).filter((name) => name.includes("."));
  assert.ok(names.includes("index.html"));
  for (const name of names) {
    const response = await fetch(`${url}/console/${name}`);
    assert.equal(await response.text(), await Deno.readTextFile(`${folder}/${name}`), name);
  }
  const graphiql = await fetch(`${url}/console/graphiql/graphiql.js`);
  assert.ok((await graphiql.text()).includes("renderYogaGraphiQL"));
}
