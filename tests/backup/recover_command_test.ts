import assert from "node:assert/strict";
import { connect } from "../../postgres/mod.ts";
import { ROOT, spawnProgram, startCluster, waitFor } from "../support/mod.ts";
import { createPagila } from "./restore_support.ts";
import { backedUp, contentsOf, countsOf, newRole, ORDERS, writesOf } from "./rows_support.ts";
import * as t from "./support.ts";

let cluster;
Deno.test.beforeAll(async () => void (cluster = await startCluster()));
Deno.test.afterAll(() => cluster[Symbol.asyncDispose]());

const scratches = async () =>
  (await t.databasesOf(cluster)).filter((name) => /^howdah_/.test(name));

/** Holds each write to `table` until released. */
async function holdWrites(db, lock) {
  const sql = await db.sql.reserve();
  await sql.unsafe(`begin; ${lock}`);
  const waiting = () =>
    db.list(`select pid from pg_stat_activity
      where datname = current_database() and wait_event_type = 'Lock'`);
  return {
    reached: () => waitFor(async () => (await waiting()).length > 0, "the write to wait", 60_000),
    release: (last = "") => sql.unsafe(`${last}; commit`).finally(() => sql.release()),
  };
}

Deno.test("The commands print the differences, the preview and the outcome", async () => {
  await using shop = await backedUp(ORDERS, { cluster });
  await shop.run(
    "delete from orders where id = 3; update orders set total = 0, note = e'a\\nb' where id = 4",
  );
  await shop.dump(["-Fc"], "2021-01-01_00-00-00");
  const { diff, recover } = t.commandsFor(cluster, shop.path);
  const args = [shop.path, "--to", shop.name, "--before", "2020-06-01 12:00"];
  const { stdout: json } = await t.succeeds(diff(...args, "--json"));
  assert.deepEqual(JSON.parse(json).tables, [
    { table: "public.customers", missing: 0, changed: 0, added: 0 },
    { table: "public.lines", missing: 2, changed: 0, added: 0 },
    { table: "public.orders", missing: 1, changed: 1, added: 0 },
  ]);
  args.push("--table", "orders");
  assert.deepEqual((await t.succeeds(diff(...args))).stdout.split("\n"), [
    `${shop.name}, compared with the backup of 2020-01-02 03:04:05`,
    "",
    "TABLE           MISSING   CHANGED     ADDED",
    "public.orders         1         1         0",
    "",
    "public.orders: 1 missing row",
    "  id = 3, customer_id = 2, total = 4.50, note = null",
    "",
    "public.orders: 1 changed row",
    "  id = 4",
    "    total: 6.00 -> 0.00",
    '    note: null -> "a\\nb"',
    "",
  ]);
  args.push("--where", "customer_id = 2", "--overwrite", "--columns", "total, id");
  assert.deepEqual((await t.succeeds(recover(...args))).stdout.split("\n").slice(1), [
    "  Would insert 1 missing row into public.orders.",
    "  Would revert total in 1 changed row of public.orders.",
    "Nothing was changed. Add --apply to do this.",
    "",
  ]);
  await shop.run("alter table orders add unique (total); insert into orders values (99, 1, 4.5)");
  const failed = await t.fails(
    recover(...args, "--apply", "--json"),
    /conflict in public.orders \(id = 3\)/,
  );
  assert.partialDeepStrictEqual(JSON.parse(failed.stdout), {
    status: "FAILED",
    code: "RECOVERY_CONFLICT",
  });
  await t.fails(
    diff(shop.path, "--to", shop.name, "--before", "2020-02-30"),
    /--before takes a time/,
  );
  await t.fails(recover(...args, "--table", "lines"), /--table can be given only once/);
  assert.deepEqual(await scratches(), []);
});

Deno.test("A cancel and a SIGKILL leave the live database as it was, and the next run clears up", async () => {
  await using shop = await backedUp(
    `${ORDERS}
    create function idle() returns trigger language plpgsql as 'begin return new; end';
    create trigger idle before insert on orders for each row execute function idle()`,
    { cluster },
  );
  const whole = await shop.contents();
  await shop.run("delete from customers where id < 4");
  const damaged = await shop.contents();
  const { as: stranger } = await newRole(cluster);
  const args = [shop.path, "--to", shop.name, "--table", "customers", "--with-children"];
  for (const signal of ["SIGINT", "SIGKILL"]) {
    const held = await holdWrites(shop, "lock lines in share mode");
    await using run = t.commandsFor(cluster, shop.path)
      .spawn("recover", ...args, "--no-triggers", "--apply");
    await held.reached();
    const [scratch, ...others] = await scratches();
    await using outsider = connect({ ...cluster.parameters, ...stranger, dbname: scratch });
    await assert.rejects(outsider`select 1`, /permission denied for database/);
    await shop.diff({ table: "customers" });
    assert.deepEqual([others, await scratches()], [[], [scratch]], "a running one is left alone");
    run.kill(signal);
    const { stderr } = await run.finished;
    if (signal === "SIGINT") assert.match(stderr, /Stopped by a signal/);
    await held.release();
    assert.deepEqual(await shop.contents(), damaged);
    assert.deepEqual(await shop.list("select tgenabled from pg_trigger where tgname = 'idle'"), [
      "O",
    ]);
    assert.deepEqual(await scratches(), signal === "SIGINT" ? [] : [scratch]);
  }
  await shop.recover({ table: "customers", withChildren: true, apply: true });
  assert.deepEqual([await scratches(), await shop.contents()], [[], whole]);
});

Deno.test("What others write between the comparison and the recovery is never overwritten", async () => {
  await using shop = await backedUp(ORDERS, { cluster });
  await shop.run("update orders set total = 0; delete from orders where id = 2");
  const request = { table: "orders", overwrite: true, columns: ["total"], apply: true };
  const meanwhile = async (write) => {
    const held = await holdWrites(shop, "lock orders in share mode");
    const recovery = shop.recover(request);
    await held.reached();
    await held.release(write);
    return (await recovery).conflicts.map(({ key, reason }) => `${key.id}: ${reason}`);
  };
  assert.match(
    (await meanwhile("update orders set total = 7 where id = 5")).join(),
    /^5: it has changed again/,
  );
  assert.match(
    (await meanwhile("insert into orders values (2, 1, 0)")).join(),
    /^2: duplicate key/,
  );
  assert.deepEqual(await shop.list("select sum(total) from orders"), ["7.00"]);
  assert.deepEqual(await meanwhile("update orders set note = 'new' where id = 5"), []);
  assert.deepEqual(await shop.list("select total || note from orders where id = 5"), ["7.50new"]);
});

Deno.test("A terminal shows the progress", async () => {
  await using shop = await backedUp(ORDERS, { cluster });
  const held = await holdWrites(shop, "lock orders");
  const command = `'${Deno.execPath()}' run -A --quiet '${ROOT}/main.ts' recover '${shop.path}' ` +
    `--no-config-file --to ${shop.name} --table orders`;
  const env = t.environmentFor(cluster, { TERM: "xterm" });
  await using run = spawnProgram("script", ["-qec", command, "/dev/null"], { env });
  await waitFor(() => /\d s {2}comparing public.orders/.test(run.output()), "progress", 60_000);
  await held.release();
  assert.match((await t.succeeds(run.finished)).stdout, /10 selected rows, none is missing/);
});

Deno.test("On Pagila, a customer comes back with rentals and payments, and a column is reverted", async () => {
  if (!await createPagila(cluster)) return;
  const parameters = { ...cluster.parameters, dbname: "pagila" };
  await using sql = connect(parameters, { max: 2 });
  await using pagila = await backedUp("", { database: { name: "pagila", sql, parameters } });
  await pagila.run(`
    insert into customer (store_id, first_name, last_name, address_id) values (1, 'New', 'One', 1);
    insert into rental (rental_date, inventory_id, customer_id, staff_id) values (now(), 1, 8, 1);
    delete from payment where payment_id = (select min(payment_id) from payment where customer_id = 9);
    update film set title = 'NEWER' where film_id = 1`);
  const wanted = await contentsOf(sql);
  const [payments] = await pagila.list("select count(*)::int from payment where customer_id = 7");
  await pagila.run(`
    delete from payment where customer_id = 7; delete from rental where customer_id = 7;
    delete from customer where customer_id = 7`);
  const where = "customer_id = 7";
  const done = await pagila.recover({ table: "customer", where, withChildren: true, apply: true });
  assert.deepEqual(writesOf(done), {
    "public.customer": [1, 0],
    "public.rental": [33, 0],
    "public.payment": [payments, 0],
  });
  assert.deepEqual(await contentsOf(sql), wanted);

  const films = (but) =>
    pagila.list(`select (to_jsonb(f) - '${but}')::text from film f order by film_id`);
  const before = await films("last_update");
  for (const noTriggers of [false, true]) {
    await pagila.run("update film set rental_rate = 0");
    const others = await films("rental_rate");
    const request = { table: "film", overwrite: true, columns: ["rental_rate"], noTriggers };
    await pagila.recover({ ...request, apply: true });
    assert.deepEqual(await films("last_update"), before);
    if (noTriggers) assert.deepEqual(await films("rental_rate"), others);
  }
  assert.deepEqual(countsOf(await pagila.diff()), {
    "public.customer": [0, 0, 1],
    "public.film": [0, 1000, 0],
    "public.payment": [1, 0, 0],
    "public.rental": [0, 0, 1],
  });
});
