// No container engine is assumed: the test lays the image's files out in a folder instead.
import assert from "node:assert/strict";
import { cp, rm } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import denoManifest from "../../deno.json" with { type: "json" };
import npmManifest from "../../package.json" with { type: "json" };
import { findProgram } from "../../postgres/mod.ts";
import { ROOT, slowTest, which } from "../support/mod.ts";
import { readDockerfile } from "./dockerfile.ts";
import { checkInstalled, sharedDirectory, succeed, UNPRIVILEGED } from "./installation.ts";

const { FROM, COPY, ENV, RUN, WORKDIR, ENTRYPOINT, CMD } = readDockerfile();

Deno.test("the image, the npm package and CI pin one version of Deno", async () => {
  const { deno } = npmManifest.optionalDependencies;
  assert.equal(FROM[0], `denoland/deno:bin-${deno} AS deno`);
  for (const text of [npmManifest.scripts.prepare, await Deno.readTextFile(`${ROOT}/.ci/run`)]) {
    assert.ok(text.includes(`deno@${deno} `));
  }
});

Deno.test("every way of installing sizes the heap as `deno task serve` does", async () => {
  const flagOf = (text) => /--v8-flags=[^\s"]+/.exec(text)?.[0];
  for (const file of ["Dockerfile", "npm/howdah.js", "docs/operations.md"]) {
    const text = await Deno.readTextFile(`${ROOT}/${file}`);
    assert.equal(flagOf(text), flagOf(denoManifest.tasks.serve), file);
  }
});

Deno.test("the image installs and may run the client programs 13 to 18, with the newest on PATH", () => {
  const majors = [...RUN[0].matchAll(/postgresql-client-(\d+)/g)].map(([, major]) => Number(major));
  assert.deepEqual(majors, [13, 14, 15, 16, 17, 18]);
  assert.ok(ENV[0].startsWith(`PATH=/usr/lib/postgresql/${majors.at(-1)}/bin:`));
  const programs = ["pg_dump", "pg_dumpall", "pg_restore", "psql"];
  const paths = majors.flatMap((major) =>
    programs.map((name) => `/usr/lib/postgresql/${major}/bin/${name}`)
  );
  assert.ok(JSON.parse(ENTRYPOINT[0]).includes(`--allow-run=${["deno", ...programs, ...paths]}`));
});

Deno.test("the image copies every folder that the program imports from", async () => {
  const stdout = await succeed(Deno.execPath(), ["info", "--json", "main.ts"], { cwd: ROOT });
  const folders = JSON.parse(stdout).modules
    .filter(({ specifier }) => specifier.startsWith("file:"))
    .map(({ local }) => relative(ROOT, local).split("/")[0]);
  const copied = COPY.flatMap((line) => line.split(" ").slice(0, -1));
  assert.ok(folders.includes("graphql"));
  assert.deepEqual([...new Set(folders).difference(new Set(copied))], []);
});

slowTest(
  "the image's command works without root, from a read-only copy and its own cache",
  async () => {
    await using directory = await sharedDirectory();
    const image = `${directory.path}/image`;
    const app = join(image, WORKDIR[0]);
    for (const words of COPY.map((line) => line.split(" "))) {
      const target = words.pop();
      if (words[0] === "--from=deno") await cp(Deno.execPath(), join(image, target));
      else {
        for (const file of words) {
          await cp(join(ROOT, file), join(app, target === "./" ? file : target), {
            recursive: true,
          });
        }
      }
    }
    const declared = Object.fromEntries(ENV.join(" ").split(" ").map((pair) => pair.split("=")));
    // As in the image, the real programs come first on PATH and Debian's wrappers after them.
    const postgres = dirname((await findProgram("initdb")).path);
    const env = {
      ...declared,
      HOME: "/nonexistent",
      TMPDIR: undefined,
      DENO_DIR: join(image, declared.DENO_DIR),
      PATH: `${postgres}:${image}/usr/local/bin:${declared.PATH}`,
    };
    await rm(join(app, "console/bundle/console.built.json"), { force: true });
    for (const [, ...step] of RUN.slice(1).map((line) => JSON.parse(line))) {
      await succeed(`${image}/usr/local/bin/deno`, step, {
        cwd: app,
        env: { ...env, HOME: Deno.env.get("HOME") },
      });
    }

    await succeed("chmod", ["-R", "a+rX,a-w", image]);
    try {
      const [init, ...args] = [...JSON.parse(ENTRYPOINT[0]), ...JSON.parse(CMD[0])]
        .map((word) => word.startsWith(WORKDIR[0]) ? join(image, word) : word);
      const options = { ...UNPRIVILEGED, cwd: app };
      // Outside a container tini is not process 1, and reaps only if asked.
      await checkInstalled(which(init), args, { ...options, env: { ...env, TINI_SUBREAPER: "1" } });
    } finally {
      await succeed("chmod", ["-R", "u+w", image]);
    }
  },
);

Deno.test("libraries are in deno.json, since the image has no package.json and the package is a bundle", () => {
  assert.equal(npmManifest.dependencies, undefined, "Add it with DENO_NO_PACKAGE_JSON=1 deno add.");
});
