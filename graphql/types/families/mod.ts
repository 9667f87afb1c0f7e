import type { CatalogType } from "../../catalog/model.ts";
import type { Family } from "../family.ts";
import { JSON_FAMILY } from "./json.ts";
import { LTREE } from "./ltree.ts";
import { NETWORKS } from "./network.ts";
import { NUMBERS } from "./numbers.ts";
import { POSTGIS } from "./postgis.ts";
import { RANGES } from "./range.ts";
import { TEXT_SEARCH } from "./search.ts";
import { OTHER, TEXTS } from "./text.ts";
import { TIMES } from "./time.ts";

export const FAMILIES: readonly Family[] = [
  ...NUMBERS,
  ...TEXTS,
  ...TIMES,
  ...NETWORKS,
  JSON_FAMILY,
  RANGES,
  TEXT_SEARCH,
  LTREE,
  POSTGIS,
];

export function familyOf(type: CatalogType): Family {
  return FAMILIES.find((family) => family.matches(type)) ?? OTHER;
}
