import type { Dataset } from "../harness/bench.ts";

const BATCH_ROWS = 50_000;
const WORDS = ("please leave the parcel at front back door with a neighbour call before " +
  "delivery gift wrap fragile invoice to office after six weekend only ring twice").split(" ");
const WORD = oneOf(WORDS);

/** Keys, times, amounts, a UUID, prose and JSON. */
export function orders(megabytes: number): Dataset {
  return table("orders", megabytes, {
    "customer int": "random() * 50000",
    "placed timestamptz": "date '2024-01-01' + n * interval '37 s'",
    "total numeric(10, 2)": "random() * 500",
    "reference uuid": "md5(random()::text)::uuid",
    "status text": oneOf(["new", "paid", "sent"]),
    "note text": `concat_ws(' ', ${Array(8).fill(WORD)})`,
    "details jsonb":
      `jsonb_build_object('items', 1 + n % 7, 'coupon', ${WORD}, 'express', random() < 0.2)`,
  });
}

/** Hashes, times and short text. */
export function uploads(megabytes: number): Dataset {
  return table("uploads", megabytes, {
    "sha256 text": "encode(sha256(float8send(random())), 'hex')",
    "etag text": "md5(random()::text)",
    "created timestamptz": "date '2024-01-01' + (done + n + random()) * interval '11 s'",
    "last_read timestamptz": "date '2025-01-01' + random() * interval '365 days'",
    "name text": `${WORD} || '-' || floor(random() * 1000) || ${oneOf([".pdf", ".jpg", ".csv"])}`,
  });
}

/** Narrow rows of numbers: 200 sensors, each of which reports every ten seconds. */
export function readings(megabytes: number): Dataset {
  return table("readings", megabytes, {
    "sensor smallint": "n % 200",
    "taken timestamptz": "date '2024-01-01' + (done + n) / 200 * interval '10 s'",
    "celsius real":
      "round(150 + n % 200 / 2 + 40 * sin((done + n) / 3e5::float8) + random() * 9) / 10",
    "pascals int": "101000 + 900 * sin((done + n) / 1e6::float8) + random() * 60",
    "volts float8": "round(3000 + random() * 300) / 1000",
  });
}

function oneOf(words: readonly string[]): string {
  return `('{${words}}'::text[])[1 + floor(random() * ${words.length})]`;
}

/**
 * A database of one table of at least this size, the same in every run. `columns` has each column's
 * definition and value. In a value, `n` counts the rows of a batch, and `done` those before it.
 */
function table(name: string, megabytes: number, columns: Record<string, string>): Dataset {
  const definitions = Object.keys(columns);
  return {
    name: `${name}_${megabytes}`,
    statements: [
      // Unlogged only to be built sooner: pg_dump reads it like any other.
      `create unlogged table ${name} (id bigint generated always as identity, ${definitions})`,
      `do $$ declare done int := 0; begin
        perform setseed(0.5);
        while pg_table_size('${name}') < ${megabytes * 1e6} loop
          insert into ${name} (${definitions.map((definition) => definition.split(" ")[0])})
          select ${Object.values(columns)} from generate_series(1, ${BATCH_ROWS}) n;
          done := done + ${BATCH_ROWS};
        end loop;
      end $$`,
    ],
  };
}
