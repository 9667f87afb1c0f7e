import type { Completion, CompletionSource } from "@codemirror/autocomplete";
import type { SQLNamespace } from "@codemirror/lang-sql";
import type { SqlNames } from "../../../../data/wire/mod.ts";
import { shortType } from "../data/grid/layout.ts";

type Level = Record<string, SQLNamespace>;

/** Each schema's tables and functions, and those of the search path again without their schema. */
export function completionsOf({ tables, functions, searchPath }: SqlNames): SQLNamespace {
  const schemas = new Map<string, Level>();
  const add = (schema: string, self: Completion, children: readonly Completion[]): void => {
    if (!schemas.has(schema)) schemas.set(schema, Object.create(null));
    // A dot in a key would be taken for a step to the next level.
    schemas.get(schema)![self.label.replaceAll(".", "\\.")] = { self, children };
  };
  for (const { schema, name } of functions) add(schema, option(name, "function"), []);
  for (const { schema, table, columns } of tables) {
    const self = { ...option(table, "class"), boost: schema === "pg_catalog" ? -1 : 1 };
    add(schema, self, columns.map(columnOption));
  }
  const top: Level = Object.create(null);
  for (const [name, children] of schemas) {
    top[name.replaceAll(".", "\\.")] = { self: option(name, "namespace"), children };
  }
  return Object.assign(top, ...searchPath.toReversed().map((name) => schemas.get(name)));
}

/** The columns of the tables that the statement at the caret names, with no table before them. */
export function columnsInUse({ tables }: SqlNames): CompletionSource {
  const byName = Map.groupBy(tables, ({ table }) => table);
  return (context) => {
    const word = context.matchBefore(/[\w.'"]*/)!;
    if (/\W/.test(word.text) || (word.text === "" && !context.explicit)) return null;
    const { state, pos } = context;
    const statement = state.sliceDoc(0, pos).split(";").at(-1) + state.sliceDoc(pos).split(";")[0]!;
    const names = [...statement.matchAll(/"([^"]+)"|[\p{L}\d_]+/gu)].map(([name, quoted]) =>
      quoted ?? name.toLowerCase()
    );
    const columns = [...new Set(names)].flatMap((name) => byName.get(name) ?? []).flatMap((
      { columns },
    ) => columns);
    return { from: word.from, options: [...new Map(columns)].map(columnOption), validFor: /^\w*$/ };
  };
}

function columnOption([name, type]: readonly [string, string]): Completion {
  return { ...option(name, "property"), detail: shortType(type), boost: 2 };
}

function option(label: string, type: string): Completion {
  const plain = /^[a-z_][a-z\d_]*$/.test(label);
  return { label, type, apply: plain ? undefined : `"${label.replaceAll('"', '""')}"` };
}
