import type { GraphQLScalarType } from "graphql";
import {
  GraphQLCountryCode,
  GraphQLCurrency,
  GraphQLDate,
  GraphQLDateTime,
  GraphQLLocale,
  GraphQLTime,
  GraphQLURL,
} from "graphql-scalars";
import { numberText } from "../values/raw.ts";
import {
  BIG_INT,
  DECIMAL,
  FLOAT,
  INT,
  integerText,
  INVALID_DATE,
  JSON_SCALAR,
  type Scalar,
} from "./scalar.ts";

const RFC_3339 = "https://www.rfc-editor.org/rfc/rfc3339";
const SPECIFICATION = "https://spec.graphql.org/October2021/";

function textScalar(
  name: string,
  description: string,
  specifiedBy: string,
  isValid: (text: string) => boolean,
): Scalar {
  const coerce: Scalar["coerce"] = (raw) =>
    typeof raw === "string" && isValid(raw) ? raw : undefined;
  return { kind: "string", name, description, specifiedBy, coerce };
}

function timeScalar(...definition: Parameters<typeof textScalar>): Scalar {
  return { ...textScalar(...definition), invalid: INVALID_DATE };
}

/** Only the library's verdict is used: its result would cut a time to milliseconds. */
function acceptedBy(type: GraphQLScalarType): (text: string) => boolean {
  return (text) => {
    try {
      return type.parseValue(text) !== undefined;
    } catch {
      return false;
    }
  };
}

function wholeNumber(name: string, bits: number): Scalar {
  const limit = 2n ** BigInt(bits - 1);
  return {
    kind: "number",
    name,
    description: `A signed whole number of ${bits} bits.`,
    specifiedBy: "https://docs.oracle.com/javase/specs/jls/se21/html/jls-4.html#jls-4.2.1",
    accepts: ["Int"],
    bounded: bits < 64,
    coerce(raw): string | undefined {
      const text = integerText(raw, true);
      if (text === undefined || text.length > 20) return undefined;
      return BigInt(text) >= -limit && BigInt(text) < limit ? text : undefined;
    },
  };
}

const SIGNS: Readonly<Record<string, [words: string, signs: number[]]>> = {
  Positive: ["greater than zero", [1]],
  Negative: ["less than zero", [-1]],
  NonPositive: ["zero or less", [-1, 0]],
  NonNegative: ["zero or more", [0, 1]],
};

const SIGNED = [INT, FLOAT].flatMap((base) =>
  Object.entries(SIGNS).map(([prefix, [words, signs]]): Scalar => ({
    kind: "number",
    name: prefix + base.name,
    description: `${base === INT ? "An Int" : "A Float"} that is ${words}.`,
    specifiedBy: `${SPECIFICATION}#sec-${base.name}`,
    bounded: true,
    coerce(raw): string | undefined {
      const text = base.coerce(raw);
      if (typeof text !== "string" || !DECIMAL.test(text)) return undefined;
      // Read from the digits, because a double takes 1e-400 for zero.
      const sign = /^[^eE]*[1-9]/.test(text) ? (text.startsWith("-") ? -1 : 1) : 0;
      return signs.includes(sign) ? text : undefined;
    },
  }))
);

const SCALARS: readonly Scalar[] = [
  timeScalar(
    "DateTime",
    "An instant with an offset, such as 2024-03-01T09:30:00.123456Z.",
    "https://scalars.graphql.org/andimarek/date-time.html",
    acceptedBy(GraphQLDateTime),
  ),
  timeScalar("Date", "A day, such as 2024-03-01.", RFC_3339, acceptedBy(GraphQLDate)),
  timeScalar(
    "Time",
    "A time of day with an offset, such as 09:30:00+01:00.",
    RFC_3339,
    acceptedBy(GraphQLTime),
  ),
  timeScalar(
    "LocalTime",
    "A time of day on the 24-hour clock, such as 09:30:00.5.",
    RFC_3339,
    (text) => /^(?:(?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?|24:00:00)$/.test(text),
  ),
  textScalar(
    "UUID",
    "A UUID in five groups of hexadecimal digits.",
    "https://www.rfc-editor.org/rfc/rfc4122",
    (text) => /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text),
  ),
  textScalar(
    "Locale",
    "A language tag, such as pt-BR.",
    "https://www.rfc-editor.org/info/bcp47",
    (text) => text.length <= 255 && acceptedBy(GraphQLLocale)(text),
  ),
  textScalar(
    "CountryCode",
    "A two-letter country code in upper case, such as NZ.",
    "https://en.wikipedia.org/wiki/ISO_3166-1_alpha-2",
    (text) => /^[A-Z]{2}$/.test(text) && acceptedBy(GraphQLCountryCode)(text),
  ),
  textScalar(
    "Currency",
    "A three-letter currency code in upper case, such as EUR.",
    "https://en.wikipedia.org/wiki/ISO_4217",
    (text) => /^[A-Z]{3}$/.test(text) && acceptedBy(GraphQLCurrency)(text),
  ),
  textScalar("URL", "An absolute URL.", "https://url.spec.whatwg.org/", acceptedBy(GraphQLURL)),
  textScalar(
    "Char",
    "One character.",
    "https://www.unicode.org/glossary/#code_point",
    (text) => /^.$/su.test(text),
  ),
  wholeNumber("Long", 64),
  wholeNumber("Short", 16),
  wholeNumber("Byte", 8),
  {
    ...BIG_INT,
    name: "BigInteger",
    specifiedBy: "https://www.rfc-editor.org/rfc/rfc8259#section-6",
  },
  {
    kind: "number",
    name: "BigDecimal",
    description: "A decimal, sent as a JSON number with every digit. Input may be a string.",
    specifiedBy: "https://www.rfc-editor.org/rfc/rfc8259#section-6",
    accepts: ["Int", "Float", "String"],
    coerce: (raw) => typeof raw === "string" && DECIMAL.test(raw) ? raw : numberText(raw),
  },
  { ...JSON_SCALAR, name: "Object" },
  ...SIGNED,
];

/** The scalars that `@scalar` and strict mode can select, by name. */
export const EXTENDED_SCALARS: ReadonlyMap<string, Scalar> = new Map(
  SCALARS.map((scalar) => [scalar.name, scalar]),
);

const SIGN_CHECK = /^CHECK \(\((?:\w+|"[^"]+") ([<>]=?) \(?(0|1)\)?(?:::[a-z ]+)?\)\)$/;

/** `PositiveInt` or one of its kin, if one of `checks` only compares the value with zero. */
export function scalarFromChecks(base: Scalar, checks: readonly string[]): Scalar | undefined {
  if (base !== INT && base !== FLOAT) return undefined;
  const prefixes: Readonly<Record<string, string>> = {
    "> 0": "Positive",
    "< 0": "Negative",
    ">= 0": "NonNegative",
    "<= 0": "NonPositive",
    ...base === INT && { ">= 1": "Positive" },
  };
  return checks
    .map((check) => prefixes[SIGN_CHECK.exec(check)?.slice(1).join(" ") ?? ""])
    .map((prefix) => prefix ? EXTENDED_SCALARS.get(prefix + base.name) : undefined)
    .find(Boolean);
}
