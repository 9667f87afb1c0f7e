import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { configure, NO_CONFIG, restoreBackup } from "../../backup/mod.ts";
import { connect, findProgram } from "../../postgres/mod.ts";
import { runCommand, spawnCommand, spawnProgram, waitFor } from "../support/mod.ts";

/** `a_rows` is dumped first. Reading `z_gate` needs its TOAST index, which `holdDump` locks. */
export const SAMPLE = `
  create table a_rows (id int primary key, body text, data bytea);
  insert into a_rows select n, 'résumé ' || md5(n::text) || e'\\t\\\\.\\n', decode(md5(n::text), 'hex')
    from generate_series(1, 5000) n;
  create table z_gate (body text);
  alter table z_gate alter body set storage external;
  insert into z_gate values (repeat('x', 10000));`;

export const uniqueName = (prefix = "restored") => `${prefix}_${randomBytes(6).toString("hex")}`;

// Debian's programs on PATH are Perl wrappers, which take longer to start than a small dump.
export const BIN = dirname(await Deno.realPath((await findProgram("initdb")).path));
const PATH = `${BIN}:${Deno.env.get("PATH")}`;

/** The variables that point a command at one server, and the AWS SDK at nothing of its own. */
export function environmentFor({ parameters }, more = {}) {
  const { host, port, user, password } = parameters;
  return {
    PATH,
    PGHOST: host,
    PGPORT: port,
    PGUSER: user,
    PGPASSWORD: password,
    ...NO_AWS,
    ...more,
  };
}

export const NO_AWS = {
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_CONFIG_FILE: "/dev/null",
  AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
};

/** The commands, aimed at `server` and `directory`, and never at a default location. */
export function commandsFor(server, directory, env = {}) {
  const line = (command, args) => [
    command,
    ...args.includes("-c") ? [] : ["--no-config-file"],
    ...["backup", "backups"].includes(command) ? ["-b", directory] : [],
    ...args,
  ];
  const options = { env: environmentFor(server, env) };
  const run = (command) => (...args) => runCommand(line(command, args), options);
  return {
    backup: run("backup"),
    backups: run("backups"),
    verify: run("verify"),
    restore: run("restore"),
    diff: run("diff"),
    recover: run("recover"),
    spawn: (command, ...args) => spawnCommand(line(command, args), options),
  };
}

/** The `restore` command's engine, for tests of many dumps. A warning fails it. */
export function restoreHere({ parameters: server }, request, options = {}) {
  const flags = { bin_directory: BIN, ...options };
  const log = { debug() {}, info() {}, warn: assert.fail, error: assert.fail };
  const configuration = configure({ file: NO_CONFIG, flags, environment: {}, server });
  return restoreBackup(request, configuration, { log, signal: new AbortController().signal });
}

export async function succeeds(running) {
  const result = await running;
  assert.equal(result.code, 0, result.stderr + result.stdout);
  return result;
}

export async function fails(running, pattern, code = 1) {
  const result = await running;
  assert.equal(result.code, code, result.stderr + result.stdout);
  assert.match(result.stderr, pattern);
  assert.doesNotMatch(result.stderr, /^\s+at /m);
  return result;
}

export const tool = (program, args, options) =>
  succeeds(spawnProgram(program, args, options).finished);

const STAMP = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(Z|[+-]\d\d:\d\d)/g;
export const OLD = "2020-01-02_03-04-05";

export const listing = (directory) => existsSync(directory) ? readdirSync(directory).sort() : [];
/** With `TS` for each timestamp in the default format, so that `OLD` stays as it is. */
export const shapes = (directory) =>
  listing(directory).map((name) => name.replace(STAMP, "TS")).sort();

export function find(directory, pattern) {
  const names = listing(directory).filter((name) => pattern.test(name));
  assert.equal(names.length, 1, `${pattern} among ${listing(directory)}`);
  return join(directory, names[0]);
}

export async function plant(directory, ...names) {
  for (const name of names) {
    await Deno.mkdir(dirname(join(directory, name)), { recursive: true });
    await Deno.writeTextFile(join(directory, name), "older backup");
  }
}

export async function flipByte(path, fraction = 0.5) {
  const bytes = await Deno.readFile(path);
  bytes[Math.floor(bytes.length * fraction)] ^= 1;
  await Deno.writeFile(path, bytes);
}

/** Stops each dump of SAMPLE partway through its data, until disposed. */
export async function holdDump(database, gate = "z_gate") {
  const sql = await database.sql.reserve();
  const [{ toast }] = await sql`
    select reltoastrelid::regclass::text as toast from pg_class where relname = ${gate}`;
  await sql.unsafe(`begin; reindex table ${toast}`);
  let held = true;
  const release = async () => {
    if (!held) return;
    held = false;
    await sql`rollback`;
    sql.release();
  };
  const reached = () =>
    waitFor(async () => {
      const [waiting] = await database.sql`
        select pid from pg_stat_activity
        where datname = current_database() and query like ${`COPY%${gate}%`}
          and wait_event_type = 'Lock'`;
      return waiting?.pid;
    }, "pg_dump to reach the gate");
  return { reached, release, [Symbol.asyncDispose]: release };
}

/** Waits until the session that watches a dump has looked at it twice more, or has given it up. */
export async function watchHasLooked({ sql }, givenUp = () => false) {
  const looks = new Set();
  await waitFor(async () => {
    const rows = await sql`
      select state_change from pg_stat_activity
      where datname = current_database() and state ~ '^idle in' and query ~ 'release look'`;
    for (const { state_change } of rows) looks.add(Number(state_change));
    return looks.size > 2 || givenUp();
  }, "the watch to look");
}

/** A directory for `-B`, in which shell code runs before each of PostgreSQL's real programs. */
export async function binDirectory(directory, preludes) {
  await Deno.mkdir(directory, { recursive: true });
  for (const name of ["pg_dump", "pg_dumpall", "pg_restore", "psql"]) {
    const script = `#!/bin/sh\nreal='${join(BIN, name)}'\nhere='${directory}'\n` +
      `if [ "$1" != --version ]; then :\n${preludes[name] ?? ""}\nfi\nexec "$real" "$@"\n`;
    await Deno.writeTextFile(join(directory, name), script, { mode: 0o755 });
  }
  return directory;
}

/** The arguments for a post-hook that notes what it was told, and a way to read that. */
export function statusHook(directory) {
  const path = join(directory, "status");
  const script =
    `[ -n "$HOWDAH_BACKUP_ID" ] && printf "%s\\n%s" "$HOWDAH_BACKUP_STATUS" "$HOWDAH_BACKUP_FILES" > ${path}`;
  return {
    args: ["--post-backup-hook", `sh -c '${script}'`],
    read: () => Deno.readTextFileSync(path).split("\n").filter(Boolean),
  };
}

/** All that a restore must bring back: rows, owner, ACL, limits and settings. */
export async function contentOf({ parameters }, name) {
  await using sql = connect({ ...parameters, dbname: name }, { max: 1 });
  const [content] = await sql`
    select (select md5(string_agg(t::text, ',' order by id)) from public.a_rows t) as rows,
      (select count(*)::int from public.a_rows) as count,
      pg_get_userbyid(datdba) as owner, pg_encoding_to_char(encoding) as encoding, datcollate,
      datconnlimit, shobj_description(oid, 'pg_database') as comment,
      array(select item::text from unnest(datacl) item order by 1) as acl,
      array(select setrole::regrole || ' ' || setting
        from pg_db_role_setting, unnest(setconfig) setting
        where setdatabase = d.oid order by 1) as settings
    from pg_database d where datname = current_database()`;
  return { ...content };
}

export async function databasesOf({ sql }) {
  const rows = await sql`select datname from pg_database where not datistemplate order by 1`;
  return rows.map(({ datname }) => datname);
}

export async function ageKeys(directory) {
  const path = join(directory, "identity");
  await tool("age-keygen", ["-o", path]);
  const text = await Deno.readTextFile(path);
  return { path, publicKey: /age1\w+/.exec(text)[0], privateKey: /AGE-SECRET\S+/.exec(text)[0] };
}
