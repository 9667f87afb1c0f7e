import {
  buildASTSchema,
  type DefinitionNode,
  getNamedType,
  type GraphQLArgument,
  type GraphQLField,
  type GraphQLInputField,
  GraphQLList,
  type GraphQLNamedType,
  GraphQLNonNull,
  type GraphQLObjectType,
  type GraphQLSchema,
  type GraphQLType,
  isAbstractType,
  isInputObjectType,
  isInterfaceType,
  isListType,
  isNonNullType,
  isObjectType,
  isOutputType,
  isScalarType,
  isSpecifiedScalarType,
  isUnionType,
  Kind,
  parse,
  specifiedScalarTypes,
  validateSchema,
} from "graphql";
import { messageOf } from "../../foundation/error.ts";
import { coerce } from "../document/coerce.ts";
import { ApiError } from "../errors.ts";
import type { Base } from "../schema/build_schema.ts";
import { entityOf } from "../schema/output_types.ts";
import { BIG_INT, JSON_SCALAR, JSON_VALUE } from "../types/scalar.ts";
import { rawFromLiteral } from "../values/raw.ts";
import { type Declarations, foreignTypesOf, type Root, SdlError } from "./sdl.ts";

// graphql-js can only extend a schema by copying all of it, which would build every lazy part. So
// the SDL is built and validated beside stand-ins for the schema's types, which are then replaced.

/** Declarations that fit a schema, and have not been added to it yet. */
export interface Definition {
  readonly fields: readonly { readonly root: Root; readonly field: GraphQLField }[];
  readonly types: readonly GraphQLNamedType[];
  /** The schema's types that they use. */
  readonly used: readonly GraphQLNamedType[];
  /** Knows what implements their interfaces. */
  readonly alone: GraphQLSchema;
}

const FILLER = "{ _howdah_stand_in: Int }";

/** Changes nothing in the schema. Throws an `SdlError`. */
export function define(declarations: Declarations, base: Base): Definition {
  const used = new Map([...foreignTypesOf(declarations)].map((name) => [name, find(name, base)]));
  const alone = buildAlone(declarations, used);
  const types = declarations.types.map(({ name }) => alone.getType(name.value)!);
  const fields = declarations.fields.map(({ root, node }) => (
    { root, field: (alone.getType(root) as GraphQLObjectType).getFields()[node.name.value]! }
  ));

  const real = <T extends GraphQLType>(type: T): T => {
    if (isNonNullType(type)) return new GraphQLNonNull(real(type.ofType)) as T;
    if (isListType(type)) return new GraphQLList(real(type.ofType)) as T;
    return used.get((type as GraphQLNamedType).name) as T ?? type;
  };
  const ownFields = types.flatMap((type) =>
    isObjectType(type) || isInterfaceType(type) ? Object.values(type.getFields()) : []
  );
  const outputs = [...fields.map(({ field }) => field), ...ownFields];
  const inputs = [
    ...outputs.flatMap(({ args }) => args),
    ...types.filter(isInputObjectType).flatMap((type) => Object.values(type.getFields())),
  ];
  for (const member of [...outputs, ...inputs]) member.type = real(member.type);
  for (const union of types.filter(isUnionType)) {
    const members = union.getTypes().map(real);
    union.getTypes = () => members;
  }
  for (const type of types.filter(isScalarType)) {
    type.extensions = { scalar: { ...JSON_VALUE, name: type.name, accepts: [] } };
  }

  const argued = ownFields.find(({ args }) => args.length > 0);
  if (argued) {
    throw new SdlError(
      `${argued} has arguments, which only a field of Query or Mutation may have.`,
    );
  }
  inputs.forEach(checkDefault);
  checkResults(outputs, types);
  return { fields, types, used: [...used.values()], alone };
}

function find(name: string, { schema, values }: Base): GraphQLNamedType {
  if (["Query", "Mutation", "Subscription"].includes(name) || name.startsWith("__")) {
    throw new SdlError(`${name} cannot be used as a type.`);
  }
  // Their names are reserved, but the schema has them only if a column does.
  const reserved = [JSON_SCALAR, BIG_INT].find((scalar) => scalar.name === name);
  const type = reserved
    ? getNamedType(values.output(reserved))
    : schema.getType(name) ?? specifiedScalarTypes.find((scalar) => scalar.name === name);
  if (type) return type;
  const [alike] = Object.keys(schema.getTypeMap())
    .filter((other) => other.toLowerCase() === name.toLowerCase());
  throw new SdlError(`The schema has no type ${name}.${alike ? ` Did you mean ${alike}?` : ""}`);
}

function buildAlone(
  { fields, types }: Declarations,
  used: ReadonlyMap<string, GraphQLNamedType>,
): GraphQLSchema {
  for (const type of types) {
    const foreign = "interfaces" in type &&
      type.interfaces?.find(({ name }) => used.has(name.value));
    if (!foreign) continue;
    const what = `${type.name.value} implements ${foreign.name.value}`;
    throw new SdlError(`${what}, but a function's type can only implement its own interfaces.`);
  }
  const standIns = [...used.values()].filter((type) => !isSpecifiedScalarType(type)).map((type) => {
    if (isAbstractType(type)) return `interface ${type} ${FILLER}`;
    // A scalar takes any default, which is checked once the real type is in its place.
    return isObjectType(type) ? `type ${type} ${FILLER}` : `scalar ${type}`;
  });
  const definitions: DefinitionNode[] = [
    ...parse(`type Query ${FILLER} type Mutation ${FILLER} ${standIns.join(" ")}`).definitions,
    ...types,
    ...fields.map(({ root, node }): DefinitionNode => (
      { kind: Kind.OBJECT_TYPE_EXTENSION, name: { kind: Kind.NAME, value: root }, fields: [node] }
    )),
  ];
  try {
    const schema = buildASTSchema({ kind: Kind.DOCUMENT, definitions });
    const [error] = validateSchema(schema);
    if (error) throw error;
    return schema;
  } catch (error) {
    throw new SdlError(messageOf(error).split("\n")[0]);
  }
}

function checkDefault(input: GraphQLArgument | GraphQLInputField): void {
  try {
    if (input.default?.literal) coerce(rawFromLiteral(input.default.literal), input.type);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    throw new SdlError(`The default of ${input} is not valid: ${error.message}`);
  }
}

/** Follows the results down to the tables in them, which must have a key to be read by. */
function checkResults(fields: readonly GraphQLField[], own: readonly GraphQLNamedType[]): void {
  const reached = new Set<GraphQLNamedType>(own);
  for (const field of fields) {
    const type = getNamedType(field.type) as GraphQLNamedType;
    if (!isOutputType(type)) throw new SdlError(`${field} cannot return the input type ${type}.`);
    reached.add(type);
  }
  for (const type of reached) {
    if (isUnionType(type)) { for (const member of type.getTypes()) reached.add(member); }
    if (!isObjectType(type)) continue;
    const entity = entityOf(type);
    if (!entity?.table) {
      for (const field of Object.values(type.getFields())) reached.add(getNamedType(field.type));
    } else if (entity.key.length === 0) {
      throw new SdlError(
        `A function returns a row of ${type} as its key, and it has none: add a primary key or a ` +
          "@primaryKey tag, or declare a type of the function's own.",
      );
    }
  }
}
