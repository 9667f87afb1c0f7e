import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import type { Row } from "../harness/report.ts";
import { runContest } from "./contest.ts";
import { trackKeys } from "./reads.ts";

export async function insert(bench: Bench): Promise<Row[]> {
  const head = "mutation ($track: Int!, $stars: Int!, $body: String!)";
  const { rows, requests } = await runContest(bench, {
    dataset: SMALL_STORE,
    howdah: `${head} { createReview(input: {track_id: $track, stars: $stars, body: $body}) {
      track_id stars body } }`,
    postgraphile: `${head} {
      createReview(input: {review: {trackId: $track, stars: $stars, body: $body}}) {
        review { trackId stars body } } }`,
    inputs: trackKeys(SMALL_STORE).map((track) => ({
      variables: { track, stars: 1 + track % 5, body: `Track ${track} gets better each time.` },
    })),
    scalars: 3,
    expected: '"stars"',
    targets: { perSecond: { atLeast: 2 } },
    floor: {},
  });
  const { sql } = await bench.database(SMALL_STORE);
  const stored: number = (await sql`select count(*)::int from review`)[0]!.count;
  if (stored < requests) throw new Error(`${requests} inserts were answered and ${stored} stored.`);
  // So that neither autovacuum nor a checkpoint runs during a later scenario.
  await sql`truncate review`;
  await sql`checkpoint`;
  return rows;
}
