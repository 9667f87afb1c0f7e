import {
  type ASTVisitFn,
  type ASTVisitor,
  type FieldNode,
  FieldsOnCorrectTypeRule,
  isObjectType,
  KnownTypeNamesRule,
  type NamedTypeNode,
  type ValidationContext,
} from "graphql";

// To suggest a spelling, graphql-js measures the edit distance to every name that could stand in
// its place. A thousand tables have 38,000 types, and a document may have ten errors. These rules
// run those of graphql-js, and show them only the likeliest names.

const MAX_CANDIDATES = 500;

export function KnownFieldsRule(context: ValidationContext): ASTVisitor {
  return {
    Field(node, ...place): void {
      const type = context.getParentType();
      if (!type || context.getFieldDef()) return;
      const shown = isObjectType(type)
        ? overriding(type, { getFields: () => likeliest(type.getFields(), node.name.value) })
        : type;
      const rule = FieldsOnCorrectTypeRule(overriding(context, { getParentType: () => shown }));
      (rule as { Field: ASTVisitFn<FieldNode> }).Field(node, ...place);
    },
  };
}

export function KnownTypesRule(context: ValidationContext): ASTVisitor {
  const schema = context.getSchema();
  return {
    NamedType(node, ...place): void {
      if (schema.getType(node.name.value)) return;
      const types = likeliest(schema.getTypeMap(), node.name.value);
      const shown = overriding(schema, { getTypeMap: () => types });
      const rule = KnownTypeNamesRule(overriding(context, { getSchema: () => shown }));
      (rule as { NamedType: ASTVisitFn<NamedTypeNode> }).NamedType(node, ...place);
    },
  };
}

function overriding<T extends object>(object: T, methods: Partial<T>): T {
  return Object.assign(Object.create(object), methods);
}

/** Listing the keys of a large object takes longer than comparing them. */
const NAMES = new WeakMap<object, readonly (readonly [name: string, lowerCase: string])[]>();

/** The entries whose names have most nearly the letters of `given`. */
function likeliest<T>(all: Record<string, T>, given: string): Record<string, T> {
  let names = NAMES.get(all);
  if (!names) NAMES.set(all, names = Object.keys(all).map((name) => [name, name.toLowerCase()]));
  if (names.length <= MAX_CANDIDATES) return all;
  const distanceTo = leastDistanceFrom(given.toLowerCase());
  const groups = [...Map.groupBy(names, ([, lowerCase]) => distanceTo(lowerCase))]
    .sort(([a], [b]) => a - b);
  const nearest = groups.values().flatMap(([, names]) => names).take(MAX_CANDIDATES);
  return Object.fromEntries(nearest.map(([name]) => [name, all[name]!]));
}

/** Counts the edits between two names, which are ASCII, as if the order of letters were free. */
function leastDistanceFrom(given: string): (name: string) => number {
  const [letters, left] = [new Int16Array(128), new Int16Array(128)];
  for (const letter of given) letters[letter.charCodeAt(0)]!++;
  return (name) => {
    left.set(letters);
    let shared = 0;
    for (let at = 0; at < name.length; at++) if (left[name.charCodeAt(at)]!-- > 0) shared++;
    return Math.max(given.length, name.length) - shared;
  };
}
