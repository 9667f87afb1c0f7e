// The way between a function's deploy fields and what its form holds.
import type { Options, RowEvent, Script } from "./script.ts";

export const OPERATIONS = ["insert", "update", "delete"];

export interface RowEventValues {
  readonly table: string;
  readonly operations: readonly string[];
  readonly columns: string;
}

interface Conversion<Stored, Shown> {
  show(stored: Stored | undefined): Shown;
  read(shown: Shown): unknown;
}

const words = (text: string): string[] =>
  text.split(",").map((word) => word.trim()).filter(Boolean);

const TEXT: Conversion<string | null, string> = {
  show: (stored) => stored ?? "",
  read: (shown) => shown.trim() || null,
};
/** What is not a number goes as text, and the service says what it takes. */
const NUMBER: Conversion<number | null, string> = {
  show: (stored) => String(stored ?? ""),
  read: (shown) => /^\s*\d{1,15}\s*$/.test(shown) ? Number(shown) : TEXT.read(shown),
};
const FLAG: Conversion<boolean, boolean> = { show: Boolean, read: Boolean };

const CONVERSIONS = {
  hookType: {
    show: (stored?: readonly string[]) => stored ?? [],
    read: (shown: readonly string[]) => shown,
  },
  projectId: TEXT,
  schedule: TEXT,
  catchUp: FLAG,
  basePath: TEXT,
  timeoutMs: NUMBER,
  memoryMb: NUMBER,
  /** `null` while the hosts are not limited. */
  allowedHosts: {
    show: (stored?: readonly string[] | null) => stored?.join(", ") ?? null,
    read: (shown: string | null) => shown?.split(/[\s,]+/).filter(Boolean) ?? null,
  },
  public: FLAG,
  roles: {
    show: (stored?: readonly string[] | null) => stored?.join(", ") ?? "",
    read: (shown: string) => words(shown).length > 0 ? words(shown) : null,
  },
  database: FLAG,
  runAs: TEXT,
  graphql: TEXT,
  on: {
    show: (stored?: readonly RowEvent[] | null): readonly RowEventValues[] =>
      (stored ?? []).map(({ table, operations, columns }) => ({
        table,
        operations: operations ?? OPERATIONS,
        columns: columns?.join(", ") ?? "",
      })),
    read: (shown: readonly RowEventValues[]) =>
      shown.length === 0 ? null : shown.map(({ table, operations, columns }) => ({
        table: table.trim(),
        operations,
        ...words(columns).length > 0 && { columns: words(columns) },
      })),
  },
  retries: NUMBER,
  concurrency: NUMBER,
  ordered: FLAG,
} satisfies Record<keyof Options, unknown>;

export const OPTION_NAMES = Object.keys(CONVERSIONS) as (keyof Options)[];

export type Values =
  & { readonly [Name in keyof Options]: ReturnType<typeof CONVERSIONS[Name]["show"]> }
  & {
    readonly id: string;
    /** `null` for a bundle, which cannot be edited here. */
    readonly code: string | null;
    /** `null` keeps those that are set. */
    readonly secrets: string | null;
  };

const conversionOf = (name: keyof Options): Conversion<unknown, unknown> =>
  CONVERSIONS[name] as Conversion<unknown, unknown>;

export const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

export function valuesOf(script: Script): Values {
  const options = OPTION_NAMES.map((name) => [name, conversionOf(name).show(script[name])]);
  // The editor turns every line end into a line feed.
  const code = script.sources ? null : script.code.replace(/\r\n?/g, "\n");
  return { id: "", code, secrets: null, ...Object.fromEntries(options) };
}

/** The fields of a deploy. What has not been edited goes back exactly as it came. */
export function deployFields(values: Values, script: Script): object {
  const clean = valuesOf(script);
  const options = OPTION_NAMES.map((name) => [
    name,
    same(values[name], clean[name]) ? script[name] : conversionOf(name).read(values[name]),
  ]);
  return {
    code: values.code === null || values.code === clean.code ? script.code : values.code,
    secrets: values.secrets === null ? undefined : parseSecrets(values.secrets),
    ...Object.fromEntries(options),
  };
}

function parseSecrets(lines: string): Record<string, string> {
  return Object.fromEntries(
    lines.split("\n").flatMap((line, index) => {
      if (line.trim() === "") return [];
      const equals = line.indexOf("=");
      if (equals < 1) throw new Error(`Line ${index + 1} of the secrets is not NAME=value.`);
      return [[line.slice(0, equals).trim(), line.slice(equals + 1)]];
    }),
  );
}
