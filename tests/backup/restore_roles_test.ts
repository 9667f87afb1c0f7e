import assert from "node:assert/strict";
import { join } from "node:path";
import { createDatabase, slowUnless, startCluster, tempDirectory } from "../support/mod.ts";
import * as r from "./restore_support.ts";
import * as t from "./support.ts";

let source, temp, data, rights, sample;
const folder = (name) => join(temp.path, name);

Deno.test.beforeAll(async () => {
  [source, temp] = await Promise.all([startCluster(), tempDirectory()]);
  await r.createShop(source);
  sample = await r.createPagila(source) ? "pagila" : "shop";
  [data, rights] = [await r.dataOf(source, "shop"), await r.rightsOf(source, "shop")];
  await t.succeeds(t.commandsFor(source, folder("custom")).backup(...new Set(["shop", sample])));
  await t.succeeds(t.commandsFor(source, folder("plain")).backup("shop", "-Fp"));
});

Deno.test.afterAll(async () => {
  await source[Symbol.asyncDispose]();
  await temp[Symbol.asyncDispose]();
});

for (const binaries of ["installed", "embedded"]) {
  slowUnless(binaries === "installed")(
    `A role with only CREATEDB and CREATEROLE restores onto the ${binaries} server`,
    async (test) => {
      await using fresh = await startCluster({ binaries });
      const maker = await r.asNewRole(fresh, "maker");
      const { restore } = t.commandsFor(maker, temp.path);

      await test.step("the superuser's database, with --no-owner", async () => {
        const args = [folder("custom"), "--database", sample, "--to", "sample"];
        await t.fails(restore(...args), /owner of the database .* --no-owner to give everything/);
        await t.succeeds(restore(...args, "--no-owner", "-j2"));
        assert.deepEqual(await r.dataOf(fresh, "sample"), await r.dataOf(source, sample));
        if (sample !== "pagila") return;
        const rentals = await r.queryIn(maker, "sample", "select count(*)::int from rental");
        assert.deepEqual(rentals, [{ count: 16044 }]);
      });

      await test.step("--no-owner lists the grants to missing roles, and keeps PUBLIC out", async () => {
        const request = { path: folder("plain"), to: "mine", noOwner: true };
        const { skipped } = await r.restoreAs(maker, request);
        assert.deepEqual(await r.dataOf(fresh, "mine"), data);
        const owned = rights.map((line) => line.replace(/ of .*/, " of maker"));
        const found = await r.rightsOf(fresh, "mine");
        assert.deepEqual(
          found.filter((line) => !/^database/.test(line)),
          owned.filter((line) => !/^database/.test(line)),
        );
        assert.ok(found.includes("database of maker: - TEMPORARY f maker"), found.join("\n"));
        assert.deepEqual(skipped.filter(({ object }) => object.includes("TABLE notes")), [
          { object: "grants on TABLE notes in public", reason: 'role "lead" does not exist' },
          { object: "grants on TABLE notes in public", reason: 'role "readers" does not exist' },
        ]);
      });

      await test.step("--globals brings roles, owners and grants, and lists what it cannot", async () => {
        const args = [folder("custom"), "--to", "shop", "--globals", "--json"];
        const { stdout, stderr } = await t.succeeds(restore(...args));
        const { createdRoles, joinedRoles, skipped } = JSON.parse(stdout);
        assert.deepEqual(createdRoles, ["Shop owner", "clerk", "lead", "mirror", "readers"]);
        assert.deepEqual(joinedRoles, ["Shop owner", "lead"]);
        assert.deepEqual(r.objectsOf(skipped).filter((object) => !object.includes("pg_monitor")), [
          "DEFAULT PRIVILEGES FOR TABLES",
          'attribute BYPASSRLS of the role "mirror"',
          'attribute REPLICATION of the role "mirror"',
          "database's setting log_min_duration_statement",
          'setting log_statement of the role "clerk"',
        ]);
        for (const { object } of skipped) assert.ok(stderr.includes(`Left out the ${object}: `));
        assert.doesNotMatch(stdout + stderr, /SCRAM/);
        assert.deepEqual([await r.dataOf(fresh, "shop"), await r.rightsOf(fresh, "shop")], [
          data,
          rights,
        ]);
        const clerk = { parameters: { ...fresh.parameters, user: "clerk", password: "clerk" } };
        const seen = await r.queryIn(
          clerk,
          "shop",
          `
        select current_setting('work_mem') as memory, current_setting('search_path') as path,
          rolconnlimit, rolcreatedb, pg_has_role('readers', 'member with admin option') as admin
        from pg_roles where rolname = current_user`,
        );
        assert.deepEqual(seen, [
          { memory: "6MB", path: '"B é", public', rolconnlimit: 7, rolcreatedb: true, admin: true },
        ]);
      });

      await test.step("a plain dump then keeps its owners too", async () => {
        await r.restoreAs(maker, { path: folder("plain"), to: "again" });
        assert.deepEqual([await r.dataOf(fresh, "again"), await r.rightsOf(fresh, "again")], [
          data,
          rights,
        ]);
      });
    },
  );
}

Deno.test("--globals keeps memberships under a bootstrap superuser of another name", async () => {
  await using fresh = await startCluster({ binaries: "embedded" });
  const admin = await r.renameSuperuser(fresh);
  const { skipped } = await r.restoreAs(admin, {
    path: folder("custom"),
    to: "shop",
    globals: true,
  });
  assert.deepEqual(skipped, []);
  assert.deepEqual([await r.dataOf(admin, "shop"), await r.rightsOf(admin, "shop")], [
    data,
    rights,
  ]);
  const query = `select roleid::regrole::text as role, member::regrole::text, admin_option
    from pg_auth_members where member >= 16384 order by 1`;
  assert.deepEqual(await r.queryIn(admin, "shop", query), await r.queryIn(source, "shop", query));
});

Deno.test("A role that lacks a right is told which, and leaves no database", async () => {
  const before = await t.databasesOf(source);
  const refused = (role, request, message) =>
    assert.rejects(r.restoreAs(role, { path: folder("plain"), to: "copy", ...request }), {
      message,
    });
  const idle = await r.asNewRole(source, "idle", "");
  await refused(idle, {}, /may not create a database: run ALTER ROLE "idle" CREATEDB/);
  // It could give the database away, and then neither fill nor drop it.
  const distant = await r.asNewRole(source, "distant", `createdb noinherit in role "Shop owner"`);
  await refused(
    distant,
    {},
    /"distant" does not have the rights of the role "Shop owner".*--no-owner/,
  );
  await refused(
    distant,
    { to: "shop", replace: true },
    /may not replace "shop": restore as its owner/,
  );
  assert.deepEqual(await t.databasesOf(source), before);
});

Deno.test("--verify-restore works for a role that only reads everything and creates databases", async () => {
  const setup = `create table secrets as select generate_series(1, 100) as n;
    alter table secrets enable row level security, force row level security;
    create policy few on secrets to readers using (n <= 10);
    create extension pg_stat_statements; create view slow as select query from pg_stat_statements;
    create function on_ddl() returns event_trigger language plpgsql as 'begin end';
    create event trigger watch on ddl_command_end execute function on_ddl();
    create publication everything for all tables;
    alter default privileges grant select on tables to readers`;
  await using _audited = await createDatabase(setup, { name: "audited", cluster: source });
  const reader = await r.asNewRole(source, "reader", "createdb bypassrls in role pg_read_all_data");
  const before = await t.databasesOf(source);
  const { backup } = t.commandsFor(reader, folder("audited"));
  const { stderr } = await t.succeeds(backup("audited", "--dump-only", "--verify-restore"));
  assert.match(stderr, /restores: 100 rows in 1 tables match/);
  assert.match(
    stderr,
    /only a superuser can restore: extension pg_stat_statements, .*view public.slow, publication everything, event trigger watch/,
  );
  assert.deepEqual(await t.databasesOf(source), before);

  await assert.rejects(r.restoreAs(reader, { path: folder("audited"), to: "x", noOwner: true }), {
    message: "The extension pg_stat_statements cannot be restored: permission denied to create " +
      'extension "pg_stat_statements"; restore as a superuser, or use --keep-going to restore the rest.',
  });
});
