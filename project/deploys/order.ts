import { HowdahError } from "../../foundation/error.ts";

export interface Move {
  readonly id: string;
  /** `release` deploys it without its SDL, so that another function can take a name of it. */
  readonly action: "deploy" | "release" | "delete";
}

/** GraphQL names by the id of the function that has them, or is to have them. */
type Names = ReadonlyMap<string, readonly string[]>;

/**
 * The service refuses a name that is in use, so a function that gives one up goes before the one
 * that takes it. `doomed` are deleted: last, unless one of their names is needed.
 */
export function orderMoves(wanted: Names, current: Names, doomed: readonly string[]): Move[] {
  checkDistinct(wanted);
  const holders = new Map([...current].flatMap(([id, names]) => names.map((name) => [name, id])));
  const waiting = new Set(wanted.keys());
  const left = new Set(doomed);
  const moves: Move[] = [];
  const move = (id: string, action: Move["action"]): void => {
    moves.push({ id, action });
    for (const name of current.get(id) ?? []) if (holders.get(name) === id) holders.delete(name);
  };
  const obstacle = (id: string): string | undefined =>
    wanted.get(id)!.find((name) => (holders.get(name) ?? id) !== id);

  while (waiting.size > 0) {
    const free = [...waiting].find((id) => obstacle(id) === undefined);
    if (free !== undefined) {
      move(free, "deploy");
      waiting.delete(free);
      continue;
    }
    const blocked = [...waiting].map((id) => ({ id, name: obstacle(id)! }));
    const { id, name } = blocked.find(({ name }) => !waiting.has(holders.get(name)!)) ??
      blocked[0]!;
    const holder = holders.get(name)!;
    if (waiting.has(holder)) move(holder, "release");
    else if (left.delete(holder)) move(holder, "delete");
    else {
      throw new HowdahError(
        "NAME_IN_USE",
        `${id} declares ${name}, which the deployed function ${holder} has. If ${holder} has ` +
          `left the folder, delete it with "howdah push --prune" or "howdah functions delete".`,
      );
    }
  }
  return [...moves, ...[...left].map((id) => ({ id, action: "delete" as const }))];
}

function checkDistinct(wanted: Names): void {
  const declarers = new Map<string, string>();
  for (const [id, names] of wanted) {
    for (const name of names) {
      const other = declarers.get(name) ?? id;
      if (other !== id) {
        throw new HowdahError("NAME_IN_USE", `${other} and ${id} both declare ${name}.`);
      }
      declarers.set(name, id);
    }
  }
}
