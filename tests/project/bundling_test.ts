import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { spawnCommand, tempDirectory, waitFor } from "../support/mod.ts";
import { assertFails, testOnEach } from "../runtime/support.ts";
import { deploy, deployFiles, howdah, packageOf, projectOf, wasmAdder } from "./support.ts";

const test = testOnEach({ process: {} });

test("a folder is deployed under its name, with its files of code, JSON and text", async (s) => {
  await using project = await projectOf({
    "_shared/cors.ts": "export const origin: string = '*'; export function handler() {}",
    "greet/index.ts": `import { origin, handler as other } from "../_shared/cors.ts";
      import { twice } from "./lib";
      import words from "./words.json" with { type: "json" };
      import page from "./page.html";
      import notes from "./notes.md" with { type: "text" };
      import bytes from "./logo.png" with { type: "bytes" };
      import old from "./old.cjs";
      const handler = async ({ n }) =>
        [origin, other.name, twice(n), words.hi, page, notes, [...bytes], old.base("/a/b"), (await import("./late.ts")).late];`,
    "greet/lib/index.ts": "export const twice = (n: number) => n * 2;",
    "greet/words.json": { hi: "é" },
    "greet/page.html": "<p>",
    "greet/notes.md": "# a",
    "greet/logo.png": Uint8Array.of(255, 0),
    "greet/old.cjs": "exports.base = require('path').basename;",
    "greet/late.ts": "export const late = await 1;",
  });
  assert.equal(
    await deploy(s, project, ["greet/"]),
    "Deployed greet, version 1, at /invoke/greet\n",
  );
  const expected = ["*", "handler", 4, "é", "<p>", "# a", [255, 0], "b", 1];
  assert.deepEqual(await s.call("greet", { n: 2 }), expected);
});

test("a file that imports nothing, or only types and node: modules, is sent as written", async (s) => {
  const codes = [
    "const handler = () => 1; // plain\r\n",
    `import type { A } from "./absent.ts";\nimport "node:path";\nconst handler = (): A => 1;`,
    `// import "./absent.ts";\nconst handler = () => "require('a')".length - 11;`,
  ];
  for (const code of codes) {
    await deployFiles(s, "plain", code);
    const script = await s.get("/scripts/plain");
    assert.deepEqual([script.code, script.sources, await s.call("plain")], [code, undefined, 1]);
  }
});

test("a file that also runs without CommonJS keeps its handler", async (s) => {
  const code = `(function (root, lib) {
      if (typeof module === "object") module.exports = lib; else root.lib = lib;
    })(globalThis, { answer: 42 });
    function handler() { return lib.answer; }`;
  await deployFiles(s, "pasted", { "index.js": code });
  assert.equal(await s.call("pasted"), 42);
});

test("an entry that serves only as the main module is run as that", async (s) => {
  const respond = "(request) => Response.json(request.method)";
  const entries = [
    `if (import.meta.main) Deno.serve(${respond});`,
    `import "./lib.ts"; export const handler = ${respond};
      if (import.meta.main) { Deno.serve({ port: 1 }, handler); }`,
    `export const handler = (data) => "POST";
      if (import.meta.main) Deno.serve(async (r) => new Response(handler(await r.json())));`,
  ];
  for (const entry of entries) {
    const lib = "if (import.meta.main) Deno.serve(() => {});";
    await deployFiles(s, "main", { "index.ts": entry, "lib.ts": lib });
    assert.equal(await s.call("main"), "POST", entry);
  }
});

test("a jsxImportSource pragma needs no other setting, and a .bin file is an ArrayBuffer", async (s) => {
  const pragma = "/** @jsxImportSource tags */";
  await deployFiles(s, "pragma", {
    "index.tsx": `${pragma} import { inner } from "./inner.jsx"; import table from "./table.bin";
      export default () => [<b />, inner, table instanceof ArrayBuffer, ...new Uint8Array(table)];`,
    "inner.jsx": `${pragma} export const inner = <i />;`,
    "table.bin": Uint8Array.of(0, 255),
    ...packageOf("tags", { "jsx-runtime.js": "exports.jsx = (tag) => tag;" }),
  });
  assert.deepEqual(await s.call("pragma"), ["b", "i", true, 0, 255]);
});

test("a default import of a package that has none fails the deploy", async (s) => {
  await using project = await projectOf({
    "index.ts": `import named from "alias"; export default () => named;`,
    "deno.json": { imports: { alias: "./node_modules/named/index.js" } },
    ...packageOf("named", { "index.js": "export const a = 1;" }, { type: "module" }),
  });
  const { stderr } = await howdah(s, project, ["deploy", ".", "--id", "no-default"]);
  assert.equal(
    stderr,
    'index.ts:1:8: No matching export in "npm:named@1.0.0/index.js" for import "default".\n',
  );
});

test("a package's server that is a function with a fetch is called through that", async (s) => {
  const server = `exports.server = Object.assign(() => "called",
    { fetch: (request) => Response.json(request.method) });`;
  await deployFiles(s, "callable", {
    "index.ts": 'import { server } from "server"; export default server;',
    ...packageOf("server", { "index.js": server }),
  });
  assert.equal(await s.call("callable"), "POST");
});

test("an entry may be CommonJS", async (s) => {
  const entries = [
    "exports.handler = () => n;",
    "module.exports = () => n;",
    "const handler = () => n;",
  ];
  for (const [n, entry] of entries.entries()) {
    const files = {
      "index.js": `const { n } = require("./n");\n${entry}`,
      "n.js": `exports.n = ${n};`,
    };
    await deployFiles(s, "common", files);
    assert.equal(await s.call("common"), n);
  }
});

test("JSX follows the nearest deno.json or tsconfig.json, or a pragma", async (s) => {
  const runtime = packageOf("tags", {
    "jsx-runtime.js": "exports.jsx = (tag, { children }) => `${tag}:${children}`;",
  });
  const page = "export default () => <b>hi</b>;";
  const compilerOptions = { jsx: "react-jsx", jsxImportSource: "tags" };
  const projects = [
    {
      "deno.jsonc": `// JSX\n${JSON.stringify({ compilerOptions }).replace(/}$/, ",}")}`,
      "index.tsx": page,
    },
    { "tsconfig.json": { compilerOptions }, "src/index.jsx": page },
    { "index.tsx": `/** @jsx h */\nconst h = (tag, _, text) => tag + ":" + text;\n${page}` },
  ];
  for (const [n, files] of projects.entries()) {
    await deployFiles(s, `jsx${n}`, { ...runtime, ...files });
    assert.equal(await s.call(`jsx${n}`), "b:hi");
  }
});

test("WebAssembly is imported as an instance, as in Deno, or a module, as on Cloudflare, or read by its package", async (s) => {
  await deployFiles(s, "wasm", {
    "index.ts": `import { add } from "./alone.wasm";
      import { add as addAndDouble } from "./linked.wasm";
      import compiled from "./open.wasm";
      const { exports } = await WebAssembly.instantiate(compiled, { env: { adjust: (n) => -n } });
      import reader from "reader";
      export default async () => [reader.add(2, 2), (await reader.later).length > 0, add(1, 2), addAndDouble(1, 2), exports.add(1, 2)];`,
    "alone.wasm": wasmAdder(),
    "linked.wasm": wasmAdder("./double.js"),
    "double.js": "export const adjust = (n) => n * 2;",
    "open.wasm": wasmAdder("env"),
    ...packageOf("reader", {
      "index.js": `const fs = require("fs"), path = require("path").join(__dirname, "read_bg.wasm");
        exports.add = new WebAssembly.Instance(new WebAssembly.Module(fs.readFileSync(path))).exports.add;
        exports.later = fs.promises.readFile(path);`,
      "read_bg.wasm": wasmAdder(),
    }),
  });
  assert.deepEqual(await s.call("wasm"), [4, true, 3, 6, -3]);
});

test("bare names come from an import map, tsconfig paths, node_modules or package.json", async (s) => {
  await using project = await projectOf({
    "import_map.json": { imports: { "@/": "./src/", plural: "npm:pluralize@7.0.0" } },
    "package.json": { dependencies: { pluralize: "8.0.0", installed: "1.0.0" } },
    "tsconfig.json": { compilerOptions: { paths: { "~/*": ["./src/*"] } } },
    ...packageOf("installed", {
      "index.js": "Object.defineProperty(exports, '__esModule', { value: true }); exports.n = 3;",
    }),
    "src/one.ts": "export default 1;",
    "src/two.ts": "export default 2;",
    "api/deno.json": { imports: { near: "../src/two.ts" } },
    "api/index.ts": `import one from "@/one.ts"; import two from "~/two"; import near from "near";
      import installed from "installed"; import pluralize from "pluralize";
      import old from "plural/package.json" with { type: "json" };
      import current from "pluralize/package.json" with { type: "json" };
      export default () => [one, two, near, installed.n, pluralize("box"), old.version, current.version];`,
  });
  await deploy(s, project, ["api"]);
  assert.deepEqual(await s.call("api"), [1, 2, 2, 3, "boxes", "7.0.0", "8.0.0"]);
});

test("a lock file decides the version of a range", async (s) => {
  const entry = (name) =>
    `import { version } from "${name}/package.json"; export default () => version;`;
  const integrity = JSON.parse(Deno.readTextFileSync(new URL("../../deno.lock", import.meta.url)))
    .npm["pluralize@8.0.0"].integrity;
  const lock = (version, integrity) => ({
    version: "5",
    specifiers: { "npm:pluralize@*": version },
    npm: { [`pluralize@${version}`]: { integrity } },
    workspace: { dependencies: ["npm:pluralize@*", "npm:zod@4"] },
  });
  await deployFiles(s, "locked", {
    "index.ts": entry("npm:pluralize"),
    "deno.lock": lock("7.0.0"),
  });
  assert.equal(await s.call("locked"), "7.0.0");
  await deployFiles(s, "locked", {
    "index.ts": entry("npm:pluralize"),
    "deno.lock": lock("8.0.0", integrity),
  });
  assert.equal(await s.call("locked"), "8.0.0");
  const dependencies = { pluralize: ">=7" };
  await deployFiles(s, "locked", {
    "index.ts": entry("pluralize"),
    "package.json": { dependencies },
    "package-lock.json": {
      lockfileVersion: 3,
      packages: {
        "": { dependencies },
        "node_modules/pluralize": {
          version: "7.0.0",
          integrity:
            "sha512-ARhBOdzS3e41FbkW/XWrTEtukqqLoK5+Z/4UeDaLuSW+39JPeFgs4gCGqsrJHVZX0fUrx//4OF0K1CUGwlIFow==",
        },
      },
    },
  });
  assert.equal(await s.call("locked"), "7.0.0");
  const conflicted = { "index.ts": entry("npm:pluralize"), "package-lock.json": "<<<<<<< HEAD" };
  await assert.rejects(
    deployFiles(s, "locked", conflicted),
    /package-lock\.json is not valid JSON/,
  );
});

test("the same function has the same bytes in any folder, and its deploy leaves no file", async (s) => {
  const files = {
    "index.ts": `import plural from "npm:pluralize@8.0.0"; import { Hono } from "npm:hono@5.0.3";
      import "../shared/é 1.cjs"; export default () => [plural("box"), typeof Hono];`,
    "../shared/é 1.cjs": "exports.a = 1;",
  };
  await using temporary = await tempDirectory();
  const printed = [];
  for (const folder of ["first", "far/away/sécond copy"]) {
    const placed = Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]);
    await using project = await projectOf(Object.fromEntries(placed));
    const listing = () => globSync(["**", "**/.*"], { cwd: project.path }).sort();
    const before = listing();
    const TMPDIR = `${temporary.path}/${"deep/".repeat(printed.length)}`;
    await Deno.mkdir(TMPDIR, { recursive: true });
    printed.push(await deploy(s, project, [folder, "--id", "same"], { TMPDIR }));
    assert.deepEqual(listing(), before);
    assert.deepEqual([...Deno.readDirSync(TMPDIR)], []);
  }
  assert.deepEqual(printed.map((line) => line.split(", at")[0]), [
    "Deployed same, version 1",
    "Unchanged same, version 1",
  ]);
  assert.deepEqual(await s.call("same"), ["boxes", "function"]);
  assert.doesNotMatch((await s.get("/scripts/same")).code, /howdah-(test|bundle)-|node_modules\//);
});

test("what a package may never need throws only when it is reached, each time", async (s) => {
  await deployFiles(s, "optional", {
    ...packageOf("careful", {
      "index.js": `module.exports = {
        plain: () => "fine",
        absent: () => require("absent"),
        late: () => import("absent"),
        computed: () => require(["ab", "sent"].join("")),
        addon: () => require("./build/fast.node"),
        located: () => require("bindings")("fast"),
      };`,
      "build/fast.node": "",
    }),
    "index.ts": `import careful from "careful"; export default ({ way }) => careful[way]();`,
  });
  assert.equal(await s.call("optional", { way: "plain" }), "fine");
  for (const way of ["absent", "absent", "late", "computed"]) {
    assertFails(
      await s.tryCall("optional", { way }),
      500,
      "FUNCTION_ERROR",
      /^Cannot find module 'absent'/,
    );
  }
  for (const way of ["addon", "located"]) {
    assertFails(
      await s.tryCall("optional", { way }),
      500,
      "FUNCTION_ERROR",
      /^careful needs a native addon/,
    );
  }
});

test(
  "each mistake is one sentence that names the file or limit, and the running version stays",
  async (s) => {
    await s.deploy("steady", "export default () => 'running';");
    const mistakes = {
      "./absent.ts": 'lib.ts:2:8: Cannot find "./absent.ts".',
      absent:
        'lib.ts:2:8: Cannot find "absent": install it, list it in package.json or deno.json, or import "npm:absent".',
      "npm:pluralize@8.999.0":
        /^lib.ts:2:8: Cannot download npm:pluralize@8.999.0: .*8\.999\.0.*\.$/,
      "npm:pluralize@8.0.0/absent": 'lib.ts:2:8: Cannot find "npm:pluralize@8.0.0/absent".',
      "./fast.node": "lib.ts:2:8: ./fast.node is a native addon, which functions cannot load.",
      compiled: "lib.ts:2:8: compiled is a native addon, which functions cannot load.",
      wrapper:
        /^The code does not load: wrapper needs a native addon.* \(npm:wrapper@1.0.0\/index.js:1:\d+\)\.$/,
      needy:
        'npm:needy@1.0.0/index.mjs:1:8: Cannot find "peer", which needy needs: add it to package.json or deno.json.',
      "cloudflare:sockets": "lib.ts:2:8: cloudflare:sockets exists only on Cloudflare.",
      "./broken.ts": 'broken.ts:1:11: Unexpected ";".',
      "./broken.wasm": "lib.ts:2:8: broken.wasm is not valid WebAssembly.",
      "./latin1.ts": "lib.ts:2:8: latin1.ts is not UTF-8 text: save it as UTF-8.",
      "./logo.png":
        'lib.ts:2:8: logo.png is not code: import it with { type: "text" } or { type: "bytes" }.',
      "./throws.ts": "The code does not load: too early (throws.ts:2:7).",
      large:
        "The bundle is 10.6 MiB, over the limit of 10 MiB, and npm:large takes 10.5 MiB of it.",
    };
    await using project = await projectOf({
      "index.ts": `import "./lib.ts"; export default () => "new";`,
      "fast.node": "",
      "broken.ts": "const a = ;",
      "broken.wasm": "text",
      "latin1.ts": Buffer.from("console.log('é');", "latin1"),
      "logo.png": "",
      "throws.ts": "// first\nthrow new Error('too early');",
      ...packageOf("compiled", { "index.js": "", "binding.gyp": "" }),
      ...packageOf("wrapper", { "index.js": "module.exports = require('compiled/a.node');" }),
      ...packageOf("needy", { "index.mjs": 'import "peer";' }, { main: "index.mjs" }),
      ...packageOf("large", {
        "index.js": `globalThis.a = "${"a".repeat(10.5 * 2 ** 20 - 200)}";`,
      }),
    });
    for (const [specifier, expected] of Object.entries(mistakes)) {
      await project.write({ "lib.ts": `// first\nimport "${specifier}";` });
      const { code, stdout, stderr } = await howdah(s, project, ["deploy", ".", "--id", "steady"]);
      assert.deepEqual([code, stdout], [1, ""], specifier);
      if (typeof expected === "string") assert.equal(stderr, `${expected}\n`);
      else assert.match(stderr.trimEnd(), expected);
    }
    await project.write({ "package.json": Buffer.from("\uFEFF{}", "utf16le") });
    assert.match((await howdah(s, project, ["deploy", "."])).stderr, /package\.json is not UTF-8/);
    await project.write({ "deno.json": "{ imports" });
    assert.match(
      (await howdah(s, project, ["deploy", "."])).stderr,
      /deno\.json is not valid JSON: .*\n$/,
    );
    assert.match(
      (await howdah(s, project, ["deploy", "node_modules"])).stderr,
      /^node_modules has no index\.ts/,
    );
    assert.equal(await s.call("steady"), "running");
  },
  { slow: true },
);

test("files with a byte-order mark, in UTF-16 or with CRLF bundle like clean ones", async (s) => {
  const wide = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");
  await deployFiles(s, "saved", {
    "deno.json": wide('{\r\n"imports": {"a": "./a.ts"}\r\n}'),
    "index.ts":
      '\uFEFF#!/usr/bin/env deno\r\nimport a from "a";\r\nimport b from "./b.json";\r\nexport default () => a + b;',
    "a.ts": wide('export default "é";\r\n'),
    "b.json": wide('"ü"'),
  });
  assert.equal(await s.call("saved"), "éü");
});

test("a stack names the author's file and line, and the source is kept as written", async (s) => {
  const sources = {
    "index.ts":
      `import { check } from "./lib/check it.ts";\nimport { call } from "caller";\n\nexport function handler() {\n  call(() => check(1));\n}\n`,
    "lib/check it.ts":
      `interface Unused {}\n\nexport function check(n: number) {\n  throw new RangeError("no");\n}\n`,
  };
  const caller = packageOf("caller", {
    "index.js": "\nexports.call = function call(f) {\n  f();\n};",
  });
  await deployFiles(s, "stack", { ...sources, ...caller });
  assertFails(await s.tryCall("stack"), 500, "FUNCTION_ERROR", "no");
  const places = (await s.lines("stack"))[0].split("\n").slice(1).map((line) =>
    /at (?:.*\()?([^)]*)/.exec(line)[1]
  );
  assert.deepEqual(places, [
    "lib/check it.ts:4:9",
    "index.ts:5:14",
    "npm:caller@1.0.0/index.js:3:3",
    "index.ts:5:3",
  ]);
  assert.deepEqual(
    Object.entries((await s.get("/scripts/stack")).sources),
    Object.entries(sources),
  );
});

test("deploy --watch follows imported files, and one that was missing, and ends cleanly", async (s) => {
  await using temporary = await tempDirectory();
  await using project = await projectOf({
    "app/index.ts": `import "npm:pluralize@8.0.0"; export { default } from "../lib/a.ts";`,
    "lib/a.ts": "export default () => 1;",
  });
  const env = { HOWDAH_URL: s.url, TMPDIR: temporary.path };
  await using watcher = spawnCommand(["deploy", "app", "--watch"], { cwd: project.path, env });
  await waitFor(() => watcher.output().includes("Watching"));
  await project.write({ "lib/a.ts": `export { default } from "./b.ts";` });
  await waitFor(() => watcher.output().includes('Cannot find "./b.ts"'));
  assert.equal(await s.call("app"), 1);
  await project.write({ "lib/b.ts": "export default () => 2;" });
  await waitFor(() => watcher.output().includes("version 2"));
  assert.equal(await s.call("app"), 2);
  watcher.kill("SIGINT");
  assert.equal((await watcher.finished).code, 0);
  assert.deepEqual([...Deno.readDirSync(temporary.path)], []);
});
