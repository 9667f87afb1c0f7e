import { type Store, TRACKS_PER_ALBUM } from "../data/store.ts";
import type { Contest } from "./contest.ts";

export const TRACK_COLUMNS = {
  howdah: "track_id name composer milliseconds unit_price",
  postgraphile: "trackId name composer milliseconds unitPrice",
};

function readTargets(speedup: number): Pick<Contest, "targets" | "floor" | "baseline"> {
  return {
    targets: { perSecond: { atLeast: speedup }, p99Ms: { atMost: 1 }, megabytes: { atMost: 0.5 } },
    floor: { target: { atLeast: 0.8 } },
    baseline: { atLeast: 1 },
  };
}

/** A thousand keys from all over the table. */
export function trackKeys({ tracks }: Store): number[] {
  return Array.from({ length: 1000 }, (_, index) => 1 + index * 7919 % tracks);
}

export function rowByKey(dataset: Store): Contest {
  return {
    dataset,
    howdah: `query ($id: Int!) { track(where: {track_id: {eq: $id}}) { ${TRACK_COLUMNS.howdah} } }`,
    postgraphile:
      `query ($id: Int!) { trackByTrackId(trackId: $id) { ${TRACK_COLUMNS.postgraphile} } }`,
    inputs: trackKeys(dataset).map((id) => ({ variables: { id } })),
    scalars: 5,
    expected: '"milliseconds"',
    ...readTargets(3),
  };
}

export function hundredRows(dataset: Store): Contest {
  return {
    dataset,
    howdah: `{ track(limit: 100) { ${TRACK_COLUMNS.howdah} } }`,
    postgraphile:
      `{ allTracksList(first: 100, orderBy: PRIMARY_KEY_ASC) { ${TRACK_COLUMNS.postgraphile} } }`,
    scalars: 500,
    expected: '"milliseconds"',
    ...readTargets(2.5),
  };
}

export function nestedAlbums(dataset: Store): Contest {
  return {
    dataset,
    howdah: `{ album(limit: 20) {
      title artist { name } tracks { name milliseconds genre { name } } } }`,
    postgraphile: `{ allAlbumsList(first: 20, orderBy: PRIMARY_KEY_ASC) {
      title artist: artistByArtistId { name }
      tracks: tracksByAlbumIdList(orderBy: PRIMARY_KEY_ASC) {
        name milliseconds genre: genreByGenreId { name } } } }`,
    scalars: 20 * (2 + 3 * TRACKS_PER_ALBUM),
    expected: '"genre"',
    ...readTargets(2.5),
  };
}
