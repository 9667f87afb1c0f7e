import assert from "node:assert/strict";
import fc from "fast-check";
import { z } from "zod";
import { DEPLOY_RULES } from "../../cli/deploy_rules.ts";
import { readFunctionFolder } from "../../project/deploys/function_folder.ts";
import { buildFunctions, readManifest, writeManifestSchema } from "../../project/deploys/mod.ts";
import { orderMoves } from "../../project/deploys/order.ts";
import { parseEnvFile } from "../../project/env_file.ts";
import { parseScript } from "../../project/migrations/script.ts";
import { developmentEnvironment, readEnvFile } from "../../project/mod.ts";
import { DEFAULT_OPTIONS } from "../../runtime/mod.ts";
import { SEEDED } from "../support/mod.ts";
import { createFolder, savedForms } from "./folder.ts";

Deno.test("howdah.json and .env read the same however they were saved", async () => {
  const manifest = '// Ours\n{\n  "functions": { "a": { "roles": ["é"], }, },\n}\n';
  const env = `# Ours\nA=é # why\nexport B = "x\\n\\"y\\" # z"\nC='1\n2'\nD=a#b=c\nE=\n`;
  await using folder = await createFolder();
  for (const form of Object.keys(savedForms(""))) {
    await folder.write({
      "howdah.json": savedForms(manifest)[form],
      ".env": savedForms(env)[form],
    });
    assert.deepEqual([...await readManifest(folder.path, DEPLOY_RULES)], [["a", { roles: ["é"] }]]);
    assert.deepEqual(await readEnvFile(folder.path), {
      A: "é",
      B: 'x\n"y" # z',
      C: "1\n2",
      D: "a#b=c",
      E: "",
    }, form);
  }
});

Deno.test("a line of .env that cannot be read is named, and not quoted", () => {
  for (
    const line of ["hunter2", "KEY: hunter2", 'KEY="hunter2', "KEY='hunter2' x", "KEY=“hunter2”"]
  ) {
    assert.throws(
      () => parseEnvFile(`A=1\n\n${line}\nB=2\n`, ".env"),
      ({ message }) => message.startsWith(".env:3: ") && !message.includes("hunter2"),
    );
  }
});

Deno.test("any text survives as a quoted value of .env", () => {
  const text = fc.string({ unit: fc.constantFrom(..."a \"'\\n#=$\n\té") });
  fc.assert(
    fc.property(fc.array(text), (values) => {
      const lines = values.map((value, index) => `V${index}="${value.replace(/["\\]/g, "\\$&")}"`);
      assert.deepEqual(Object.values(parseEnvFile(lines.join("\n"), ".env")), values);
    }),
    SEEDED,
  );
});

Deno.test("the shell wins over .env, and .env.example stands in for a missing one", async () => {
  await using folder = await createFolder({ ".env.example": "A=example" });
  assert.deepEqual(await developmentEnvironment(folder.path, {}), { A: "example" });
  await folder.write({ ".env": "A=file\nB=file\nC=file" });
  assert.deepEqual(await developmentEnvironment(folder.path, { A: "shell", B: "", C_FILE: "/c" }), {
    A: "shell",
    B: "file",
    C_FILE: "/c",
  });
});

Deno.test("a fault in howdah.json names the file, the place and what was meant", async () => {
  await using folder = await createFolder({ "functions/checkout.ts": "export default () => 1" });
  const entry = (fields) => ({ functions: { checkout: fields } });
  for (
    const [manifest, expected] of [
      [{ function: {} }, 'howdah.json: has the unknown key "function" (did you mean functions?).'],
      [
        entry({ role: [] }),
        'howdah.json: functions.checkout has the unknown key "role" (did you mean roles?).',
      ],
      [entry({ timeout: 1 }), /"timeout" \(did you mean timeoutMs\?\)/],
      [
        entry({ on: [{ table: "a", colums: [] }] }),
        /checkout.on\[0\] has .*did you mean columns\?/,
      ],
      [entry({ zzzzzzzz: 1 }), /"zzzzzzzz": use one of .*schedule/],
      [entry({ secrets: { KEY: "hunter2" } }), /^(?!.*hunter2).*checkout.secrets must list names/],
      [entry({ secrets: ["KEY=hunter2"] }), /^(?!.*hunter2).*secrets\[0\] must list names/],
      [entry({ database: "yes" }), /^howdah.json: functions.checkout.database.* (boolean|true or)/],
      [entry({ schedule: "often" }), /^Cannot deploy checkout: .*often/],
      [entry({ graphql: "extend type Query {" }), /checkout.graphql: Syntax Error/],
      [entry({ graphql: "gone.graphql" }), /^Cannot read gone.graphql/],
      [
        { functions: { chekout: {} } },
        /chekout has no file in functions\/ \(did you mean checkout/,
      ],
      ['{\n"functions": {}\n"more": 1}', /^howdah.json:3: this is not valid JSON/],
      ['{\n"functions": {"a": {\n"public": yes}}}', /^howdah.json:3: this is not valid JSON/],
      ['{"functions": {"a": {},\n"a": {}}}', 'howdah.json:2: "a" is given twice.'],
      ["", /^howdah.json: the file is empty/],
      ["[]", "howdah.json: must be an object."],
    ]
  ) {
    await folder.write({ "howdah.json": manifest });
    await assert.rejects(buildFunctions(folder.path, DEPLOY_RULES), { message: expected });
  }
});

Deno.test("the JSON Schema has every option of a deploy, and refuses what Howdah refuses", async () => {
  await using folder = await createFolder();
  await writeManifestSchema(folder.path, DEPLOY_RULES);
  const schema = JSON.parse(folder.read(".howdah/howdah.schema.json"));
  assert.deepEqual(
    Object.keys(schema.properties.functions.additionalProperties.properties).sort(),
    [...Object.keys(DEFAULT_OPTIONS), "secrets"].sort(),
  );
  const accepts = (a) => z.fromJSONSchema(schema).safeParse({ functions: { a } }).success;
  assert.deepEqual(
    [{ on: [{ table: "t" }], secrets: ["A"] }, { role: [] }, { timeoutMs: "1" }].map(accepts),
    [true, false, false],
  );
});

Deno.test("files and folders in functions/ are functions, but for shared code, tests and data", async () => {
  const names =
    "a.ts b/index.ts b/more.ts _lib.ts _lib/x.ts a.graphql a.test.ts a.ts~ .#a.ts c.JS " +
    "data/x.json twice.ts twice/index.js loose/x.ts";
  await using folder = await createFolder(
    Object.fromEntries(names.split(" ").map((name) => [`functions/${name}`, ""])),
  );
  const { paths, faults } = readFunctionFolder(folder.path);
  assert.deepEqual([...paths.keys()], ["a", "b", "c"]);
  assert.match(faults.get("twice").message, /twice and functions\/twice.ts are both twice/);
  assert.match(faults.get("loose").message, /has no index.ts/);
});

Deno.test("a script's statements come back with their lines, whatever their quotes hold", async () => {
  const statement = fc.constantFrom(
    "select ';\n-- é';",
    'select 1 as "a;\nb";',
    "do $x$ begin\ncommit; end $x$;",
    "select E'\\';' /* ; /* ; */ */\n;",
    "create function f() returns int begin atomic\nselect case when true then 1 end; end;",
  );
  const gap = fc.constantFrom("", " ", "\n\n", " -- ;'\n", "/* ;\n' */");
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(gap, statement), { minLength: 1 }), async (parts) => {
      let text = "";
      const expected = parts.map(([before, each]) => {
        const line = (text + before).split("\n").length;
        text += before + each;
        return { text: each, line };
      });
      assert.deepEqual((await parseScript("a.sql", text)).steps[0].statements, expected);
    }),
    SEEDED,
  );
});

Deno.test("however types move between functions, the service can take each deploy", () => {
  const TYPES = [..."STUVWX"];
  /** Each type has an owner or none, and a function uses only types of functions before it. */
  const layout = (ids) =>
    fc.tuple(
      fc.shuffledSubarray(ids, { minLength: ids.length }),
      fc.array(fc.nat(ids.length), { minLength: TYPES.length, maxLength: TYPES.length }),
      fc.array(fc.subarray(TYPES), { minLength: ids.length, maxLength: ids.length }),
    ).map(([order, owners, used]) =>
      new Map(
        order.map((id, rank) => [id, {
          takes: [`Query.${id}`, ...TYPES.filter((_, type) => owners[type] === rank)],
          uses: used[rank].filter((type) => owners[TYPES.indexOf(type)] < rank),
        }]).sort(),
      )
    );
  fc.assert(
    fc.property(layout([..."abcd"]), layout([..."bcde"]), (before, wanted) => {
      const state = new Map(before);
      for (const { id, action } of orderMoves(wanted, before, ["a"])) {
        state.delete(id);
        if (action === "deploy") state.set(id, wanted.get(id));
        const taken = [...state.values()].flatMap(({ takes }) => takes);
        assert.equal(new Set(taken).size, taken.length);
        for (const { uses } of state.values()) {
          assert.ok(uses.every((type) => taken.includes(type)));
        }
      }
      assert.deepEqual(state, wanted);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

Deno.test("functions that need each other's types, or declare one name, are refused", () => {
  const order = (a, b) => () => orderMoves(new Map([["a", a], ["b", b]]), new Map(), []);
  assert.throws(order({ takes: ["A"], uses: ["B"] }, { takes: ["B"], uses: ["A"] }), /in a circle/);
  assert.throws(
    order({ takes: ["A"], uses: [] }, { takes: ["A"], uses: [] }),
    /a and b both declare A/,
  );
});
