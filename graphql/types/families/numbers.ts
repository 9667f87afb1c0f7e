import { builtIn, type Family } from "../family.ts";
import { equality, ordering } from "../operators.ts";
import { BIG_INT, BOOLEAN, FLOAT, INT } from "../scalar.ts";

const operators: Family["operators"] = (codec, bound) => ({
  ...equality(codec),
  ...ordering(codec, bound),
});

export const NUMBERS: readonly Family[] = [
  { matches: builtIn("bool"), stem: "Boolean", scalar: BOOLEAN, operators: equality },
  {
    matches: builtIn("int2", "int4"),
    stem: "Int",
    scalar: INT,
    totals: { sum: "int8", avg: "numeric" },
    extremes: true,
    operators,
  },
  {
    matches: builtIn("int8"),
    stem: "BigInt",
    scalar: BIG_INT,
    asText: "bigint",
    // The sum is a numeric, but a whole one, which BigInt can show.
    totals: { sum: "int8", avg: "numeric" },
    extremes: true,
    operators,
  },
  {
    matches: builtIn("float4", "float8"),
    stem: "Float",
    scalar: FLOAT,
    totals: { sum: "float8", avg: "float8" },
    extremes: true,
    operators,
  },
  {
    matches: builtIn("numeric"),
    stem: "Float",
    scalar: FLOAT,
    strict: "BigDecimal",
    asText: "numeric",
    totals: { sum: "numeric", avg: "numeric" },
    extremes: true,
    operators,
  },
];
