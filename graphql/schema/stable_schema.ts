import type { Steps } from "../../foundation/steps.ts";
import type { Catalog } from "../catalog/model.ts";
import type { GraphqlSettings } from "../settings.ts";
import { type BuiltSchema, type Extension, schemaOf } from "./build_schema.ts";
import { type Holders, mergeHolders, NameHistory } from "./name_history.ts";

/** A table that takes over a name may let one of its columns do so, and so on. */
const MAX_BUILDS = 4;

/** A schema in which the names of `earlier` keep their meaning, and all names served with it. */
export function* buildStableSchema(
  catalog: Catalog,
  settings: GraphqlSettings,
  earlier: Holders,
  extend?: Extension,
): Steps<BuiltSchema & { holders: Holders }> {
  for (let builds = 1;; builds++) {
    const history = new NameHistory(earlier);
    const built = yield* schemaOf(catalog, settings, history, extend);
    // Only a whole build shows whether the holder of a name that a tag asks for still claims it.
    const transferred = history.withTransfers();
    if (transferred === undefined || builds === MAX_BUILDS) {
      return { ...built, holders: history.holders() };
    }
    earlier = transferred;
  }
}

/** A schema for a time when the earlier names cannot be read: what two things want, neither gets. */
export function* buildCautiousSchema(
  catalog: Catalog,
  settings: GraphqlSettings,
  extend?: Extension,
): Steps<BuiltSchema> {
  const history = new NameHistory({});
  const built = yield* schemaOf(catalog, settings, history, extend);
  if (history.contested.length === 0) return built;
  const withheld = history.contested
    .map(([scope, name]): Holders => ({ [scope]: { [name]: "something that is not known now" } }))
    .reduce(mergeHolders);
  return yield* schemaOf(catalog, settings, new NameHistory(withheld), extend);
}
