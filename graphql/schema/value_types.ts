import {
  GraphQLEnumType,
  type GraphQLInputFieldConfig,
  GraphQLInputObjectType,
  type GraphQLInputType,
  GraphQLList,
  type GraphQLNamedType,
  GraphQLNonNull,
  GraphQLObjectType,
  type GraphQLOutputType,
  GraphQLScalarType,
  specifiedScalarTypes,
} from "graphql";
import type { Codec, EnumShape, Shape } from "../types/codec.ts";
import { BIG_INT, JSON_SCALAR, type Scalar, SPECIFIED_SCALARS } from "../types/scalar.ts";
import type { Namespace } from "./namespace.ts";

const NO_EXTENSIONS = Object.freeze(Object.create(null));

/**
 * The fields, arguments or enum values of `entries`, whose configs it takes over. The object has no
 * prototype, because a column may be called `constructor` or `toString`.
 *
 * graphql-js gives each of them a hash table for its `extensions`, which is larger than all the rest
 * of it, unless the config has an object without a prototype there.
 */
export function fieldMap<T extends object>(
  entries: Iterable<readonly [string, T]>,
): Record<string, T> {
  const fields: Record<string, T> = Object.create(null);
  for (const [name, field] of entries) {
    const config: { extensions?: object } = fields[name] = field;
    if (config.extensions === undefined) config.extensions = NO_EXTENSIONS;
    else Object.setPrototypeOf(config.extensions, null);
  }
  return fields;
}

export function listOfRequired<T extends GraphQLNamedType>(
  type: T,
): GraphQLList<GraphQLNonNull<T>> {
  return new GraphQLList(new GraphQLNonNull(type));
}

/** `and`, `or` and `not` for a filter type. */
export function combinators(filter: GraphQLInputObjectType): [string, GraphQLInputFieldConfig][] {
  return [
    ["and", { type: listOfRequired(filter), description: "All of these hold." }],
    ["or", { type: listOfRequired(filter), description: "One of these holds." }],
    ["not", { type: filter, description: "This does not hold." }],
  ];
}

/** Makes each GraphQL type once, and those of values on demand. */
export class ValueTypes {
  readonly #made = new Map<unknown, Map<string, GraphQLNamedType>>();

  constructor(private readonly names: Namespace) {}

  /** The type that `owner` has for `purpose`. `make` gets a function that claims its name. */
  once<T extends GraphQLNamedType>(
    owner: unknown,
    purpose: string,
    make: (claim: (name: string) => string) => T,
  ): T {
    let types = this.#made.get(owner);
    if (types === undefined) this.#made.set(owner, types = new Map());
    let type = types.get(purpose);
    if (type === undefined) {
      // A table and an enum may both want a filter of one name.
      const claimant = { holder: typeof owner === "string" ? `value ${purpose}` : purpose };
      const claim = (name: string): string =>
        this.names.claim(name, `the ${purpose} type ${name}`, claimant);
      types.set(purpose, type = make(claim));
    }
    return type as T;
  }

  input(shape: Shape): GraphQLInputType {
    if (shape.kind === "list") return new GraphQLList(this.input(shape.of));
    if (shape.kind !== "object") return this.#leaf(shape);
    return this.once(shape, "input", (claim) =>
      new GraphQLInputObjectType({
        name: claim(shape.inputName),
        description: shape.description,
        fields: () =>
          fieldMap([...shape.fields].map(([name, { shape, description, required }]) => {
            const type = this.input(shape);
            return [name, { type: required ? nonNull(type) : type, description }];
          })),
      }));
  }

  output(shape: Shape): GraphQLOutputType {
    if (shape.kind === "list") return new GraphQLList(this.output(shape.of));
    if (shape.kind !== "object") return this.#leaf(shape);
    return this.once(shape, "output", () =>
      new GraphQLObjectType({
        name: shape.name,
        description: shape.description,
        extensions: { composite: shape },
        fields: () =>
          fieldMap([...shape.fields].map(([name, { shape, description }]) => [
            name,
            { type: this.output(shape), description },
          ])),
      }));
  }

  filter(codec: Codec): GraphQLInputObjectType {
    return this.once(codec.filterKey, "filter", (claim) => {
      const filter: GraphQLInputObjectType = new GraphQLInputObjectType({
        name: claim(`${codec.stem}Filter`),
        extensions: { valueFilter: true },
        fields: () =>
          fieldMap<GraphQLInputFieldConfig>([
            ...[...codec.operators].map(([name, operator]) => {
              const type = "into" in operator
                ? this.filter(operator.into)
                : this.input(operator.operand);
              return [name, { type, description: operator.description }] as const;
            }),
            ...combinators(filter),
          ]),
      });
      return filter;
    });
  }

  #leaf(shape: Scalar | EnumShape): GraphQLScalarType | GraphQLEnumType {
    const { name, description } = shape;
    if (shape.kind === "enum") {
      return this.once(shape, "enum", () => {
        const values = fieldMap([...shape.values].map(([name, value]) => [
          name,
          { value, description: name === value ? undefined : value },
        ]));
        const extensions = { structural: shape.structural };
        return new GraphQLEnumType({ name, description, values, extensions });
      });
    }
    if (SPECIFIED_SCALARS.includes(shape)) {
      return specifiedScalarTypes.find((type) => type.name === name)!;
    }
    return this.once(shape, "scalar", (claim) =>
      new GraphQLScalarType({
        name: shape === BIG_INT || shape === JSON_SCALAR ? name : claim(name),
        description,
        specifiedByURL: shape.specifiedBy,
        extensions: { scalar: shape },
      }));
  }
}

export function nonNull<T extends GraphQLInputType | GraphQLOutputType>(type: T): T {
  return new GraphQLNonNull(type as GraphQLScalarType) as T;
}
