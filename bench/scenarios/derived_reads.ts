import { GENRES, LARGE_STORE, type Store } from "../data/store.ts";
import type { Contest } from "./contest.ts";

/**
 * These statements take tens of milliseconds on the large store. With more connections, one side's
 * would still be running in the next side's turn.
 */
const FEW_CONNECTIONS = 4;

function common(dataset: Store): Pick<Contest, "dataset" | "connections" | "targets" | "floor"> {
  return {
    dataset,
    connections: dataset === LARGE_STORE ? FEW_CONNECTIONS : undefined,
    targets: { perSecond: { atLeast: 2 } },
    floor: { target: { atLeast: 0.8 }, suffices: true },
  };
}

/** Sorts all 3,500 tracks of the small store, or the 14,000 of one genre in the large. */
export function orderedByParent(dataset: Store): Contest {
  const [where, condition] = dataset === LARGE_STORE
    ? ["where: {genre_id: {eq: 7}},", "condition: {genreId: 7},"]
    : ["", ""];
  return {
    ...common(dataset),
    howdah: `{ track(${where} orderBy: {album: {title: ASC}}, limit: 20) {
      name milliseconds album { title } } }`,
    postgraphile: `{ allTracksList(${condition}
      orderBy: [ALBUM_BY_ALBUM_ID__TITLE_ASC, PRIMARY_KEY_ASC], first: 20) {
        name milliseconds album: albumByAlbumId { title } } }`,
    env: { PLUGIN: "order-by-related" },
    scalars: 20 * 3,
    expected: '"title"',
  };
}

/** Totals of all tracks, by genre. */
export function groups(dataset: Store): Contest {
  return {
    ...common(dataset),
    howdah: `{ trackGroups(by: [genre_id]) {
      key { genre_id } sum { milliseconds bytes } max { milliseconds } } }`,
    postgraphile: `{ allTracks { groupedAggregates(groupBy: [GENRE_ID]) {
      keys sum { milliseconds bytes } max { milliseconds } } } }`,
    env: { PLUGIN: "aggregates" },
    scalars: GENRES * 4,
    anyOrder: true,
    expected: '"milliseconds"',
  };
}
