import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { createDatabase, spawnProgram, waitFor, whenServing } from "../support/mod.ts";
import { succeed } from "./installation.ts";

/** Holds an installed command to each of a project's commands. */
export async function checkProject(command, { env, cwd: home, ...options }) {
  await succeed(command, ["init", "shop"], { ...options, env, cwd: home });
  const cwd = `${home}/shop`;
  const within = (more) => ({ ...options, cwd, env: { ...env, ...more } });
  const howdah = (words, more) => succeed(command, words.split(" "), within(more));
  const hello = async ({ url }, more) => {
    const token = (await howdah("token --role member --sub ada", more)).trim();
    const response = await fetch(`${url}/invoke/hello`, {
      headers: { authorization: `Bearer ${token}` },
    });
    return await response.json();
  };

  assert.match(await howdah("types"), /Wrote functions\/_generated.ts and schema.graphql/);
  await succeed(Deno.execPath(), ["check", "--no-config", "functions/hello.ts"], { cwd });
  {
    await using dev = await whenServing(spawnProgram(command, ["dev"], within({ PORT: "0" })));
    await waitFor(() => dev.output().includes("Ctrl-C"));
    assert.deepEqual(await hello(dev), { hello: "ada", notes: 2 });
    assert.match(await howdah("migrate new more"), /0002_more.sql/);
    assert.match(await howdah("types --check"), /^Nothing breaks/);
    assert.doesNotMatch(dev.output(), /Wrote/);
    assert.equal(await dev.stop(), 0);
  }

  await using database = await createDatabase();
  const production = {
    DATABASE_URL: database.url,
    RUNTIME_SECRET: "s",
    JWT_SECRET: "j".repeat(32),
  };
  const serving = within({ ...production, HOST: "127.0.0.1", PORT: "0" });
  await using service = await whenServing(spawnProgram(command, ["serve"], serving), "s");
  const push = () =>
    spawnProgram(command, ["push"], within({ ...production, HOWDAH_URL: service.url })).finished;
  const { stdout, stderr } = await push();
  assert.match(stdout, /Applied migrations\/0001_start.sql\nDeployed hello/, stderr);
  // This service lacks the project's GRAPHQL_TYPES_AS_TEXT.
  assert.match(stderr, /differs from schema.graphql: .*GRAPHQL_\* settings/);
  assert.deepEqual(await hello(service, production), { hello: "ada", notes: 0 });
  assert.match((await push()).stdout, /Nothing has changed/);

  await howdah(`backup --no-config-file -b backups ${database.name}`, production);
  const [dump] = globSync(`${cwd}/backups/*.dump`);
  assert.match(
    await succeed("pg_restore", ["--list", dump]),
    /TABLE DATA howdah_project migration/,
  );
}
