import assert from "node:assert/strict";
import fc from "fast-check";
import { rowsOf } from "../../runtime/sandbox/database/rows.ts";
import { createDatabase, SEEDED } from "../support/mod.ts";

const read = (text, ...type) => rowsOf({ columns: [["v", ...type]], rows: [[text]] })[0].v;

Deno.test("arrays, times and bytes read back as what PostgreSQL was given", async () => {
  await using database = await createDatabase();
  using sql = await database.sql.reserve();
  const unit = fc.constantFrom(...'a,;{}"\\ \n[]=é😀', "NULL");
  const texts = fc.array(fc.option(fc.string({ unit })));
  const time = fc.date({ min: new Date("-004000-01-01"), noInvalidDate: true });
  const zone = fc.constantFrom("UTC", "Asia/Kathmandu", "America/St_Johns", "Europe/Amsterdam");
  const output = fc.constantFrom("hex", "escape");
  await fc.assert(
    fc.asyncProperty(
      texts,
      time,
      fc.uint8Array(),
      zone,
      output,
      async (list, date, bytes, zone, output) => {
        await sql`select set_config('timezone', ${zone}, false), set_config('bytea_output', ${output}, false)`;
        const days = Math.floor(date / 86_400_000);
        const [row] = await sql`
        select array(select json_array_elements_text(${
          JSON.stringify(list)
        }::text::json))::text as list,
          array[decode(${bytes.toHex()}, 'hex')]::text as bytes,
          (timezone('UTC', '1970-01-01'::date + ${days}::int +
            ${date - days * 86_400_000}::int * interval '1 ms'))::text as time`;
        assert.deepEqual(read(row.list, "text", ","), list);
        assert.deepEqual(read(row.bytes, "bytes", ","), [bytes]);
        assert.deepEqual(read(row.time, "time"), date);
      },
    ),
    SEEDED,
  );
});
