import assert from "node:assert/strict";
import { slowUnless, waitFor } from "../support/mod.ts";
import { shareService, values } from "./setup.ts";

const t = shareService("create schema large");

/** How many of a table's blocks have been read. A session reports its counts when it ends. */
async function blocksRead(table) {
  const sessions = t.sql`from pg_stat_activity where datname = current_database()
    and pid <> pg_backend_pid() and (query like 'rollback and chain%' or query like 'close all%')`;
  await t.sql`select pg_terminate_backend(pid) ${sessions}`;
  await waitFor(async () => (await t.sql`select ${sessions}`).length === 0);
  await waitFor(async () => (await t.service.call("/data/roles")).status === 200);
  const [{ blocks }] = await t.sql`select (heap_blks_hit + heap_blks_read)::int as blocks
    from pg_statio_user_tables where relname = ${table}`;
  return blocks;
}

for (const size of [150_000, 1_000_000]) {
  for (const key of [true, false]) {
    const name = `${size} rows ${
      key ? "with" : "without"
    } a key are paged and edited by reading a few blocks`;
    slowUnless(size < 1_000_000)(name, async () => {
      const table = `t_${size}_${key}`;
      const made = await t.service.run(
        `create unlogged table large.${table} with (autovacuum_enabled = off) as
          select n as id, nullif(n / 3, 7) as rank, repeat('x', 60) as note from generate_series(1, ${size}) n;
        ${
          key
            ? `alter table large.${table} add primary key (id); create index on large.${table} (rank);`
            : ""
        }
        analyze large.${table}`,
        { write: true },
      );
      assert.equal(made.error, undefined);
      const before = await waitFor(() => blocksRead(table));
      const name = { schema: "large", table };
      const read = (more) => t.service.ok("/data/rows", { ...name, ...more });
      const firstId = ({ rows }) => Number(rows[0].cells[0]);

      const first = await read();
      assert.deepEqual(first.count, { rows: size, exact: false });
      assert.equal(firstId(await read({ cursor: first.next })), 101);
      // As if the reader had turned page after page, to the middle of the table.
      const [{ place }] = await t.sql.unsafe(
        `select '(' || relpages / 2 || ',1)' as place from pg_class where relname = '${table}'`,
      );
      const edge = { offset: size / 2, back: false, values: [key ? `${size / 2}` : place] };
      const deep = await read({
        cursor: new TextEncoder().encode(JSON.stringify(edge)).toBase64({ alphabet: "base64url" }),
      });
      assert.ok(firstId(deep) > size / 3);
      assert.equal(firstId(await read({ cursor: deep.previous })), firstId(deep) - 100);
      for (const descending of key ? [false, true] : []) {
        const sort = [{ column: "rank", descending }];
        assert.equal((await read({ sort, cursor: (await read({ sort })).next })).rows.length, 100);
      }
      const [edited, ...deleted] = deep.rows.slice(0, 4).map(({ id }) => id);
      await t.service.ok("/data/update", { ...name, row: edited, values: values({ note: "y" }) });
      await t.service.ok("/data/delete", { ...name, rows: deleted });

      const blocks = await blocksRead(table) - before;
      assert.ok(blocks > 0 && blocks < 200, `${blocks} blocks of some ${size / 80}`);
    });
  }
}
