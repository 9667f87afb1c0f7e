import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { send } from "../harness/call.ts";
import { checkSameData, race, standingRows } from "../harness/race.ts";
import type { Row } from "../harness/report.ts";
import { startHowdah } from "../sides/howdah.ts";
import { INSERT, removeReviews } from "./insert.ts";

const FUNCTION = {
  id: "review",
  database: true,
  graphql: `input Opinion { track_id: Int!, stars: Int!, body: String! }
    extend type Mutation { addReview(input: Opinion!): review }`,
  code: `export const handler = async ({ input: { track_id, stars, body } }, ctx) =>
    (await ctx.sql\`insert into review (track_id, stars, body)
      values (\${track_id}, \${stars}, \${body}) returning review_id\`)[0];`,
};

/** The same insert through a function's field, and through the generated mutation. */
export async function functionField(bench: Bench): Promise<Row[]> {
  await using howdah = await startHowdah(bench, await bench.database(SMALL_STORE));
  const headers = howdah.admin;
  await send(howdah, { path: "/deploy", headers, body: JSON.stringify(FUNCTION) });
  const sides = [[howdah.name, "addReview"], ["Generated mutation", "createReview"]] as const;
  const loads = sides.map(([name, field]) => {
    const query = INSERT.howdah.replace("createReview", field);
    const calls = INSERT.inputs!
      .map((input) => ({ path: "/graphql", headers, body: JSON.stringify({ query, ...input }) }));
    return { server: { ...howdah, name }, calls, expected: '"stars"' };
  });
  await checkSameData(loads, INSERT.scalars);
  const [own, generated] = await race(bench, loads);
  await removeReviews(bench, own!.requests + generated!.requests);
  // Later scenarios share the database, and are to find no field of a function in it.
  const url = `http://127.0.0.1:${howdah.port}/delete/${FUNCTION.id}`;
  await (await fetch(url, { method: "DELETE", headers })).text();
  return standingRows(own!, generated, {});
}
