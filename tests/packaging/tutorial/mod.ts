import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { dirname } from "node:path";
import { parse as parseYaml } from "yaml";
import { connect, parseConnectionString } from "../../../postgres/mod.ts";
import { createFolder, removeLinkedClusters } from "../../project/folder.ts";
import { startMailServer } from "../../project/servers.ts";
import { freePort, ROOT, spawnProgram, startCluster, waitFor } from "../../support/mod.ts";
import { succeed } from "../installation.ts";
import { blocksByHeading } from "./page.ts";
import { createReader } from "./reader.ts";
import { openTerminal } from "./terminal.ts";

const EXAMPLE = `${ROOT}/examples/orders`;
const replaceAll = (text, pairs) => pairs.reduce((all, [a, b]) => all.replaceAll(a, b), text);

/** A time zone in which it is about noon, so that no nightly schedule comes due in the test. */
function zoneAtNoon() {
  const hours = new Date().getUTCHours() - 12;
  return `Etc/GMT${hours < 0 ? "" : "+"}${hours}`;
}

/** Follows docs/tutorial.md with an installed `howdah`, which came from `tarball`. */
export async function followTutorial(t, howdah, tarball) {
  await using held = new AsyncDisposableStack();
  const home = held.use(await createFolder());
  const project = `${home.path}/orders`;
  held.defer(() => Promise.all([project, `${home.path}/rehearsal`].map(removeLinkedClusters)));
  const mail = held.use(await startMailServer({ authOptional: true }));
  const production = held.use(await startCluster());

  const PORT = await freePort();
  const addresses = [
    [":10000", `:${PORT}`],
    [/(?<=[:=])10001/g, await freePort()],
    [":1025", `:${mail.port}`],
    ["db.example.com", `127.0.0.1:${production.port}`],
  ];
  const page = replaceAll(Deno.readTextFileSync(`${ROOT}/docs/tutorial.md`), addresses);
  const sections = blocksByHeading(page);

  const machine = { TZ: zoneAtNoon(), npm_config_prefer_offline: true, npm_config_audit: false };
  const laptop = { ...machine, PATH: `${dirname(howdah)}:${Deno.env.get("PATH")}` };
  const terminal = openTerminal(home.path, { ...laptop, PORT });
  const folder = {
    read: (file) => home.read(`orders/${file}`),
    write: (files) =>
      home.write(Object.fromEntries(Object.entries(files).map(([f, v]) => [`orders/${f}`, v]))),
  };
  const newTerminal = () => openTerminal(home.path, { ...laptop, HOST: "127.0.0.1", PORT: 0 });
  const { follow, services } = createReader({ folder, terminal, newTerminal, held });

  const ask = async (url, query) => {
    await using sql = connect(parseConnectionString(url.trim()), { max: 1 });
    return (await sql.unsafe(query)).map((row) => Object.values(row).join(" "));
  };
  const local = (query) => ask(folder.read(".howdah/database_url"), query);
  const orders = () => local("select id, customer, status from orders order by id");
  const stock = () => local("select name, in_stock from products order by id");
  const mailed = () =>
    mail.messages.map(({ to, text }) => `${to} ${/^Subject: (.*)/m.exec(text)[1]}`);

  /** What each section must have brought about. Each one builds on those before it. */
  const effects = {
    "Add tables that guard their rows": async () => {
      assert.equal(
        await terminal.run(`graphql "$BOB" '{ orders { id } }'`),
        '{"data":{"orders":[{"id":"2"}]}}\n',
      );
      const { body } = await services[0].json("POST", "/graphql", { query: "{ orders { id } }" });
      assert.equal(body.errors[0].extensions.code, "FORBIDDEN");
      const write =
        "mutation { createOrders(input: { product_id: 1, quantity: 1, total: 0 }) { id } }";
      assert.match(await terminal.run(`graphql "$BOB" '${write}'`), /FORBIDDEN/);
    },
    "Add a checkout": async () => assert.deepEqual(await stock(), ["Tea 8", "Mug 3"]),
    "Send a mail for each order": () => {
      assert.deepEqual(mailed(), ["bob@example.com Your order 4"]);
      assert.match(mail.messages[0].text, /Please pay 12\.00 /);
    },
    "Take payments by webhook": async () =>
      assert.deepEqual(await orders(), [
        "1 ada paid",
        "2 bob unpaid",
        "3 ada paid",
        "4 bob unpaid",
      ]),
    "Cancel unpaid orders each night": async () => {
      assert.equal((await orders())[1], "2 bob cancelled");
      assert.deepEqual(await stock(), ["Tea 8", "Mug 3"]);
      assert.match(await terminal.run("howdah functions"), /^expire .*cron "0 3 \* \* \*"/m);
    },
    "Back up, and get deleted rows back": async () => {
      assert.deepEqual(await stock(), ["Tea 8", "Mug 2"]);
      assert.equal((await orders())[4], "5 bob unpaid");
      await waitFor(() => mail.messages.length >= 2);
      assert.equal(JSON.parse(await terminal.run("howdah jobs --json")).jobs.length, 2);
      assert.deepEqual(mailed().slice(1), ["bob@example.com Your order 5"]);
    },
    "Push to production": async () => {
      const url = home.read("rehearsal/.howdah/database_url");
      assert.deepEqual(await ask(url, "select count(*) from orders"), ["0"]);
    },
    "Push from CI": async () => {
      const { url, terminal: server } = services.at(-1);
      const DATABASE_URL = server.variable("DATABASE_URL");
      const secrets = {
        HOWDAH_PACKAGE: tarball,
        HOWDAH_URL: url,
        DATABASE_URL,
        RUNTIME_SECRET: server.variable("RUNTIME_SECRET"),
        SMTP_URL: `smtp://127.0.0.1:${mail.port}`,
        PAYMENT_KEY: "real",
      };
      const output = await runWorkflow(project, `${home.path}/runner`, secrets, machine);
      assert.match(output, /Deployed payment, version 1/);
      assert.doesNotMatch(output, /Warning/);

      await ask(DATABASE_URL, "insert into products (name, price, in_stock) values ('Jam', 3, 1)");
      const token = await server.run(
        "howdah token --role member --sub cy --claim email=cy@example.com",
      );
      const response = await fetch(`${url}/graphql`, {
        method: "POST",
        headers: { authorization: `Bearer ${token.trim()}`, "content-type": "application/json" },
        body: JSON.stringify({ query: "mutation { checkout(product: 1, quantity: 1) { id } }" }),
      });
      assert.deepEqual(await response.json(), { data: { checkout: { id: "1" } } });
      await waitFor(() => mailed().includes("cy@example.com Your order 1"), "the mail", 90_000);
    },
  };
  assert.deepEqual(Object.keys(effects).filter((heading) => !sections.has(heading)), []);

  for (const [heading, blocks] of sections) {
    if (blocks.length === 0) continue;
    const passed = await t.step(heading, async () => {
      // SQL that belongs in no file is for production's administrator.
      if (blocks[0].language === "sql" && !blocks[0].file) {
        await succeed("psql", ["-X", "-v", "ON_ERROR_STOP=1", production.url], {
          stdin: blocks.shift().text,
        });
      }
      await follow(blocks);
      await effects[heading]?.();
    });
    if (!passed) return;
  }

  await t.step("the result is examples/orders", async () => {
    const expected = await readProject(EXAMPLE);
    for (const file in expected) expected[file] = replaceAll(expected[file], addresses);
    const { "client/package-lock.json": _, ...actual } = await readProject(project);
    // After a change to the generated files, run `howdah types` in examples/orders.
    assert.deepEqual(actual, expected);
  });

  await t.step("a misspelt column in the row event's handler fails `deno check`", async () => {
    const functions = `${home.path}/misspelt`;
    cpSync(`${EXAMPLE}/functions`, functions, { recursive: true });
    const check = () => spawnProgram(Deno.execPath(), ["check", "."], { cwd: functions }).finished;
    assert.equal((await check()).code, 0);
    const misspelt = home.read("misspelt/mail.ts").replace("order.email", "order.emial");
    await home.write({ "misspelt/mail.ts": misspelt });
    const { code, stderr } = await check();
    assert.equal(code, 1);
    assert.match(stderr, /Property 'emial' does not exist/);
  });
}

/** The files of a project that git would keep, by path. */
async function readProject(path) {
  await using empty = await createFolder();
  await succeed("git", ["init", "--bare", empty.path]);
  const listing = await succeed("git", [
    ...[`--git-dir=${empty.path}`, "--work-tree=."],
    ...["ls-files", "-z", "--others", "--exclude-per-directory=.gitignore"],
  ], { cwd: path });
  return Object.fromEntries(
    listing.split("\0").filter(Boolean)
      .map((file) => [file, Deno.readTextFileSync(`${path}/${file}`)]),
  );
}

/** Runs the workflow's commands as a runner would: in a fresh checkout, with no Howdah installed. */
async function runWorkflow(project, runner, secrets, machine) {
  const files = await readProject(project);
  await using checkout = await createFolder(files);
  const PATH = `${runner}/bin:${Deno.env.get("PATH")}`;
  let output = "";
  for (const { run, env } of parseYaml(files[".github/workflows/push.yml"]).jobs.push.steps) {
    if (!run) continue;
    const given = Object.entries(env).map(([name, value]) => [
      name,
      secrets[/^\$\{\{ secrets\.(\w+) \}\}$/.exec(value)[1]],
    ]);
    const variables = { ...machine, PATH, npm_config_prefix: runner, ...Object.fromEntries(given) };
    output += await openTerminal(checkout.path, variables).run(run);
  }
  return output;
}
