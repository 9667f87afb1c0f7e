import assert from "node:assert/strict";
import { readConsole } from "../../console/bundle/mod.ts";

/** Holds a service, however it was installed, to serving the whole console without the secret. */
export async function checkConsoleFiles({ url }) {
  const read = async (name) => {
    const response = await fetch(`${url}/console/${name}`);
    assert.equal(response.status, 200, name);
    return await response.text();
  };
  // The names of chunks depend on where the libraries lay, so each installation has its own.
  const scripts = new Set(["app.js", "graphiql-frame.js", "graphiql-editors.js"]);
  for (const script of scripts) {
    for (const [, name] of (await read(script)).matchAll(/"\.\/([\w-]+\.js)"/g)) scripts.add(name);
  }
  const files = Object.entries(await readConsole());
  assert.equal(scripts.size, files.filter(([name]) => name.endsWith(".js")).length);
  for (const [name, text] of files) {
    if (!name.endsWith(".js")) assert.equal(await read(name), text, name);
  }
  assert.ok((await read("graphiql/graphiql.js")).includes("renderYogaGraphiQL"));
}
