import type { Dataset } from "../harness/bench.ts";

const BATCH_ROWS = 50_000;
const WORDS = ("please leave the parcel at front back door with a neighbour call before " +
  "delivery gift wrap fragile invoice to office after six weekend only ring twice").split(" ");
const WORD = `('{${WORDS}}'::text[])[1 + floor(random() * ${WORDS.length})]`;

/** One table of at least this size: keys, times, amounts, a UUID, prose and JSON. */
export function orders(megabytes: number): Dataset {
  return {
    name: `orders_${megabytes}`,
    statements: [
      // Unlogged only to be built sooner: pg_dump reads it like any other.
      `create unlogged table orders (
        id bigint generated always as identity, customer int, placed timestamptz,
        total numeric(10, 2), reference uuid, status text, note text, details jsonb)`,
      `do $$ begin
        perform setseed(0.5);
        while pg_table_size('orders') < ${megabytes * 1e6} loop
          insert into orders (customer, placed, total, reference, status, note, details)
          select random() * 50000, date '2024-01-01' + n * interval '37 s', random() * 500,
            md5(random()::text)::uuid, (array['new', 'paid', 'sent'])[1 + floor(random() * 3)],
            concat_ws(' ', ${Array(8).fill(WORD)}),
            jsonb_build_object('items', 1 + n % 7, 'coupon', ${WORD}, 'express', random() < 0.2)
          from generate_series(1, ${BATCH_ROWS}) n;
        end loop;
      end $$`,
    ],
  };
}
