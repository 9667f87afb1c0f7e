import type { Job } from "../compiler.ts";
import { QUOTED_NAME, servedName } from "../execution/session.ts";

const QUALIFIED = new RegExp(String.raw`^(${QUOTED_NAME})\.(${QUOTED_NAME})$`);

/**
 * Finds the tables, views and functions in a job's statements, which spell out the schema of each.
 * A name is given as it stands there: `"schema"."name"`.
 */
export class NameFinder {
  readonly #any: RegExp;
  readonly #written: RegExp;
  readonly #found = new WeakMap<Job["statements"], readonly string[]>();

  constructor(schemas: readonly string[]) {
    const name = `${servedName(schemas)}(?!")`;
    this.#any = new RegExp(name, "g");
    this.#written = new RegExp(
      String.raw`(?<=(?:insert into|update|delete from) (?:only )?)${name}|${name}(?=\()`,
      "g",
    );
  }

  /** All that a read names, in order. Of a write, only what it writes to and what it calls. */
  namesIn({ statements, operation }: Job): readonly string[] {
    let names = this.#found.get(statements);
    if (names === undefined) {
      const pattern = operation.node.operation === "mutation" ? this.#written : this.#any;
      names = [...new Set(statements.flatMap(({ text }) => text.match(pattern) ?? []))].sort();
      this.#found.set(statements, names);
    }
    return names;
  }
}

/** The schema and the name, or nothing for text that is no such name. */
export function splitName(qualified: string): string[] {
  return QUALIFIED.exec(qualified)?.slice(1).map((part) =>
    part.slice(1, -1).replaceAll('""', '"')
  ) ?? [];
}
