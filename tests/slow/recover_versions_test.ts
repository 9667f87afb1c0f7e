// Recovery on servers 13 to 18, from the dumps of client 17.
import assert from "node:assert/strict";
import { checkRandomLosses } from "../backup/random_losses.ts";
import {
  backedUp,
  contentsOf,
  countsOf,
  enginesFor,
  newRole,
  ORDERS,
} from "../backup/rows_support.ts";
import { createDatabase, SEEDED } from "../support/mod.ts";
import { clients17, MAJORS, startServer } from "./setup/mod.ts";

const SETUP = `${ORDERS}
  create table visits (id serial, day int, customer int references customers on delete cascade,
    seen bool, primary key (id, day)) partition by list (day);
  create table visits_1 partition of visits default;
  insert into visits (day, customer) select 1, id from customers;
  create function see() returns trigger language plpgsql as 'begin new.seen = true; return new; end';
  create trigger see before insert on visits for each row execute function see();`;

for (const major of MAJORS) {
  Deno.test(`On server ${major}, a role that is no superuser gets rows back`, async () => {
    const bin = await clients17();
    await using cluster = await startServer(major);
    // No pg_dump of 18 can be had, so that server gets the dump of its twin on the tests' own.
    await using dumped = await backedUp(SETUP, { bin, cluster: major < 18 ? cluster : undefined });
    await using live = major < 18
      ? undefined
      : await createDatabase(SETUP, { cluster, name: dumped.name });
    const { sql, parameters } = live ?? dumped;
    const { user, as } = await newRole(cluster);
    const whole = await contentsOf(sql);
    for (const table of [...Object.keys(whole), "visits"]) {
      await sql.unsafe(`alter table ${table} owner to ${user}`);
    }
    await sql.unsafe("truncate customers restart identity cascade");
    const { diff, recover } = enginesFor(parameters, { path: dumped.path, to: dumped.name, bin });
    const request = { table: "customers", withChildren: true, noTriggers: true, apply: true };
    assert.deepEqual((await recover(request, { as })).conflicts, []);
    assert.deepEqual([await contentsOf(sql), countsOf(await diff({}, { as }))], [whole, {}]);
    const [visit] = await sql`insert into visits (day) values (1) returning id, seen`;
    assert.deepEqual({ ...visit }, { id: 6, seen: true });
    if (major < 18) await checkRandomLosses({ ...SEEDED, numRuns: 3 }, { cluster, bin, major });
  });
}
