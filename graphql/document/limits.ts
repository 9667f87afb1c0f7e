import { type DocumentNode, Kind, type SelectionSetNode } from "graphql";
import { ApiError, tooComplex } from "../errors.ts";
import type { GraphqlSettings } from "../settings.ts";
import { MAX_NESTING, tooDeeplyNested } from "../values/json.ts";
import { fragmentsOf } from "./fragments.ts";

/** Validation covers every operation of a document, not only the one that runs. */
const MAX_OPERATIONS = 100;
/** How many times the complexity limit a whole document may hold, its fragments included. */
const DOCUMENT_FACTOR = 50;

/** Refuses a document that is too deep or too complex, in time that the limits bound. */
export function checkLimits(document: DocumentNode, settings: GraphqlSettings): void {
  const { GRAPHQL_MAX_DEPTH: maxDepth, GRAPHQL_MAX_COMPLEXITY: maxPoints } = settings;
  const fragments = fragmentsOf(document);
  const expanding = new Set<string>();
  let points = 0;
  let selections = 0;

  const walk = (set: SelectionSetNode | undefined, depth: number, nesting: number): void => {
    if (nesting > MAX_NESTING) throw tooDeeplyNested("A selection, with its fragments,");
    for (const selection of set?.selections ?? []) {
      if (++selections > maxPoints * DOCUMENT_FACTOR) {
        throw tooComplex("The document's operations and fragments together are too complex.");
      }
      if (selection.kind === Kind.INLINE_FRAGMENT) {
        walk(selection.selectionSet, depth, nesting + 1);
      } else if (selection.kind === Kind.FRAGMENT_SPREAD) {
        const { value: name } = selection.name;
        if (expanding.has(name)) {
          const message = `The fragment '${name}' cannot be spread within itself.`;
          throw new ApiError("GRAPHQL_VALIDATION_FAILED", message, { node: selection });
        }
        expanding.add(name);
        walk(fragments.get(name)?.selectionSet, depth, nesting + 1);
        expanding.delete(name);
      } else {
        if (++points > maxPoints) {
          throw tooComplex(
            `The operation selects more than ${maxPoints} fields (GRAPHQL_MAX_COMPLEXITY).`,
          );
        }
        if (depth > maxDepth) throw tooDeep(maxDepth);
        // Introspection has a depth rule of its own, and its type references nest deeply.
        const introspects = selection.name.value === "__schema" ||
          selection.name.value === "__type";
        walk(selection.selectionSet, introspects ? -Infinity : depth + 1, nesting + 1);
      }
    }
  };

  if (document.definitions.length - fragments.size > MAX_OPERATIONS) {
    throw tooComplex(`The document has more than ${MAX_OPERATIONS} operations.`);
  }
  for (const definition of document.definitions) {
    points = 0;
    if (definition.kind === Kind.OPERATION_DEFINITION) walk(definition.selectionSet, 1, 0);
    if (definition.kind === Kind.FRAGMENT_DEFINITION) walk(definition.selectionSet, -Infinity, 0);
  }
}

export function tooDeep(maxDepth: number): ApiError {
  const message = `The operation is more than ${maxDepth} levels deep (GRAPHQL_MAX_DEPTH).`;
  return new ApiError("QUERY_TOO_DEEP", message);
}
