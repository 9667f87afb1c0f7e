import {
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  type GraphQLType,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isListType,
  isNonNullType,
  isObjectType,
  isScalarType,
} from "graphql";
import { arrayOf, literalsOf, type Member, objectType, unionOf } from "./typescript.ts";

type Direction = "in" | "out";

/** What a handler gets for a scalar, and may return for it. The others are any JSON. */
const SCALARS: Readonly<Record<string, Readonly<Record<Direction, string>>>> = {
  ...Object.fromEntries(
    ["BigInt", "Long", "BigInteger", "BigDecimal", "ID"]
      .map((name) => [name, { in: "string", out: "number | string" }]),
  ),
  String: { in: "string", out: "string | Date" },
  Boolean: { in: "boolean", out: "boolean" },
  Int: { in: "number", out: "number | string" },
  Float: { in: "number", out: "number | string" },
};

/** The TypeScript of functions' GraphQL fields, and of the types that these use. */
export class FieldTypes {
  readonly fields: Member[] = [];
  readonly #named = new Map<string, Member>();

  /** `declared` has the names of the types that come from functions' SDL. */
  constructor(
    private readonly schema: GraphQLSchema,
    private readonly declared: ReadonlySet<string>,
  ) {}

  /** The input and object types that the fields have needed so far. */
  get named(): Member[] {
    return [...this.#named.values()];
  }

  /** `name` is like `Mutation.checkout`. */
  add(name: string): void {
    const [root, fieldName] = name.split(".") as [string, string];
    const field = (this.schema.getType(root) as GraphQLObjectType).getFields()[fieldName]!;
    const type = objectType([
      { name: "arguments", type: objectType(field.args.map((each) => this.#input(each))) },
      { name: "result", type: this.#typeOf(field.type, "out") },
    ]);
    this.fields.push({ name, type, comment: field.description });
  }

  #input({ name, type, description, astNode }: GraphQLArgument | GraphQLInputField): Member {
    const optional = !isNonNullType(type) && astNode?.defaultValue === undefined;
    return { name, type: this.#typeOf(type, "in"), optional, comment: description };
  }

  #typeOf(type: GraphQLType, direction: Direction): string {
    const bare = isNonNullType(type) ? type.ofType : type;
    const text = isListType(bare)
      ? arrayOf(this.#typeOf(bare.ofType, direction))
      : this.#namedType(bare as GraphQLNamedType, direction);
    if (bare !== type || text === "any") return text;
    return direction === "in" ? `${text} | null` : `${text} | null | undefined`;
  }

  #namedType(type: GraphQLNamedType, direction: Direction): string {
    const { name } = type;
    const isOwn = this.declared.has(name);
    if (isScalarType(type)) return (isOwn ? undefined : SCALARS[name]?.[direction]) ?? "any";
    // A database's enum arrives as its label, which need not be its name in GraphQL.
    if (isEnumType(type)) {
      return isOwn ? literalsOf(type.getValues().map((value) => value.name)) : "string";
    }
    if (isAbstractType(type)) {
      return unionOf(
        this.schema.getPossibleTypes(type).map((each) => {
          const members = this.declared.has(each.name) ? this.#namedType(each, "out") : "any";
          return members === "any" ? members : `{ __typename: "${each.name}" } & ${members}`;
        }),
      );
    }
    if (isObjectType(type) && !isOwn) return "Key";
    if (!this.#named.has(name)) {
      // Entered first, since a type may hold itself.
      this.#named.set(name, { name, type: "" });
      const members = isInputObjectType(type)
        ? Object.values(type.getFields()).map((field) => this.#input(field))
        : Object.values(type.getFields()).map((field) => ({
          name: field.name,
          type: this.#typeOf(field.type, "out"),
          optional: !isNonNullType(field.type),
          comment: field.description,
        }));
      this.#named.set(name, { name, type: objectType(members), comment: type.description });
    }
    return `GraphqlTypes["${name}"]`;
  }
}
