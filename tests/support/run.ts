// `deno task test [files and flags of deno test]`: sets up, runs the tests and counts them.
// With --with-checks, a failure of `deno task check` counts as one more failed test.
// With --slow, which is `deno task test:slow`, it runs tests/slow/ and each `slowTest`, which it
// otherwise leaves out.
import { existsSync, globSync } from "node:fs";
import { stripVTControlCharacters } from "node:util";
import { HowdahError } from "../../foundation/error.ts";
import { startCluster } from "./database.ts";
import { SLOW_MARK } from "./slow.ts";
import { installSystemPackages } from "./system_packages.ts";

/** Two more than the cores, since tests also wait. No more than the shared cluster has room for. */
const JOBS = Deno.env.get("DENO_JOBS") ?? String(Math.min(navigator.hardwareConcurrency + 2, 6));

const SLOW = "tests/slow/";
/** What the slow tests run again on the newest PostgreSQL. */
const GRAPHQL = ["tests/graphql/", `${SLOW}every_type_test.ts`, `${SLOW}random_ddl_test.ts`];
const slow = Deno.args.includes("--slow");

const total = { passed: 0, failed: 0 };
let interrupted = false;

async function runTests(args, binaries) {
  if (interrupted) return;
  await using cluster = await startCluster({ binaries });
  const [{ server_version }] = await cluster.sql`show server_version`;
  console.log(`Testing on PostgreSQL ${server_version}`);
  const child = new Deno.Command(Deno.execPath(), {
    args: ["test", "--allow-all", "--no-check", ...slow ? [] : [`--ignore=${SLOW}`], ...args],
    env: {
      HOWDAH_TEST_DATABASE_URL: cluster.url,
      HOWDAH_TEST_POSTGRES: binaries,
      HOWDAH_TEST_SLOW: String(slow),
      DENO_JOBS: JOBS,
    },
    stdout: "piped",
  }).spawn();
  const interrupt = () => {
    interrupted = true;
    child.kill("SIGINT");
  };
  const signals = ["SIGINT", "SIGTERM"];
  for (const signal of signals) Deno.addSignalListener(signal, interrupt);
  const [shown, kept] = child.stdout.tee();
  const [{ success }, output] = await Promise.all([
    child.status,
    new Response(kept).text(),
    shown.pipeTo(Deno.stdout.writable, { preventClose: true }),
  ]);
  for (const signal of signals) Deno.removeSignalListener(signal, interrupt);
  const summaries = stripVTControlCharacters(output)
    .matchAll(/^(?:ok|FAILED) \| (\d+) passed.*? \| (\d+) failed/gm);
  const [, passed = 0, failed = 0] = [...summaries].at(-1) ?? [];
  total.passed += Number(passed);
  // A run that dies before its summary is a failure too.
  total.failed += Math.max(Number(failed), success ? 0 : 1);
}

function filesWithSlowTests() {
  return globSync("tests/**/*_test.ts")
    .filter((file) => /\bslow(Test\(|Unless\(|: )/.test(Deno.readTextFileSync(file)));
}

try {
  await installSystemPackages();
  const chosen = Deno.env.get("HOWDAH_TEST_POSTGRES");
  const args = Deno.args.filter((word) => word !== "--with-checks" && word !== "--slow");
  const everySlowTest = slow && args.length === 0;
  if (slow && !args.some((word) => existsSync(word))) args.push(SLOW);
  if (Deno.args.includes("--with-checks")) {
    const check = new Deno.Command(Deno.execPath(), { args: ["task", "check"] }).spawn();
    if (!(await check.status).success) total.failed++;
  }
  await runTests(args.length > 0 ? args : ["--parallel", "tests/"], chosen ?? "installed");
  if (everySlowTest) {
    const marked = ["--parallel", "--filter", SLOW_MARK, ...filesWithSlowTests()];
    await runTests(marked, chosen ?? "installed");
  }
  if (everySlowTest && chosen === undefined) await runTests(["--parallel", ...GRAPHQL], "embedded");
} catch (error) {
  console.error(error instanceof HowdahError ? error.message : error);
  total.failed++;
}
console.log(`${total.passed} passed, ${total.failed} failed`);
Deno.exit(total.failed === 0 && total.passed > 0 ? 0 : 1);
