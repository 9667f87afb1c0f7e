import { constants } from "node:zlib";

/** With "auto", the data decides. */
export type ZstdLevel = number | "auto";
export type ZstdParameters = Readonly<Record<number, number>>;
/** Frames take these parameters in turn. */
export type Candidate = readonly ZstdParameters[];

/** For pg_dump's own zstd, which takes one level for all the data. */
export const DIRECTORY_LEVEL = 6;

const {
  ZSTD_c_chainLog: CHAIN_LOG,
  ZSTD_c_checksumFlag: CHECKSUM,
  ZSTD_c_compressionLevel: LEVEL,
  ZSTD_c_hashLog: TABLE_LOG,
  ZSTD_c_minMatch: MIN_MATCH,
  ZSTD_c_searchLog: SEARCH_LOG,
  ZSTD_c_strategy: STRATEGY,
  ZSTD_c_windowLog: WINDOW_LOG,
  ZSTD_greedy: GREEDY,
  ZSTD_lazy2: LAZY2,
} = constants;

/** Longer matches suit rows of text. The window and the table stay in a core's cache. */
const LEVEL_6 = { [LEVEL]: 6, [MIN_MATCH]: 6, [TABLE_LOG]: 15, [WINDOW_LOG]: 17 };

const QUICK = { [LEVEL]: 3, [MIN_MATCH]: 6, [TABLE_LOG]: 16, [CHAIN_LOG]: 15 };
const MEDIUM = { [LEVEL]: 6, [STRATEGY]: GREEDY, [MIN_MATCH]: 6, [TABLE_LOG]: 15, [SEARCH_LOG]: 4 };
/** A tiny table finds only the last few rows. A match further back costs more than digits do. */
const NUMBERS = { ...MEDIUM, [TABLE_LOG]: 8, [SEARCH_LOG]: 1 };
const THOROUGH = { ...MEDIUM, [STRATEGY]: LAZY2, [MIN_MATCH]: 5, [TABLE_LOG]: 16 };

/** The last takes about four times as long as the first. */
const AUTOMATIC: readonly Candidate[] = [
  [{ [LEVEL]: 1 }],
  [QUICK],
  [NUMBERS],
  [QUICK, MEDIUM],
  [MEDIUM],
  [LEVEL_6],
  [THOROUGH],
];

/** What there is to choose from, quickest first. The last suits any data. A level has only one. */
export function candidatesFor(level: ZstdLevel): Candidate[] {
  const candidates = level === "auto" ? AUTOMATIC : [[level === 6 ? LEVEL_6 : { [LEVEL]: level }]];
  return candidates.map((turns) => turns.map((parameters) => ({ ...parameters, [CHECKSUM]: 1 })));
}
