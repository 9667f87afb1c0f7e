import { HowdahError } from "../../foundation/error.ts";

export interface Move {
  readonly id: string;
  /** `release` deploys it without its SDL, to make way for another function. */
  readonly action: "deploy" | "release" | "delete";
}

/** The GraphQL names that a function's SDL takes, and the types that it uses. */
export interface Names {
  readonly takes: readonly string[];
  readonly uses: readonly string[];
}

type NamesById = ReadonlyMap<string, Names>;

/** `by` keeps `id` from being deployed, because of `name`. */
interface Obstacle {
  readonly id: string;
  readonly by: string;
  readonly name: string;
  readonly kind: "has" | "uses" | "has yet to declare";
}

/**
 * The service refuses SDL that takes a name in use, needs a type that is not there, or takes away a
 * type that another function uses. This finds an order in which none does. `doomed` are deleted:
 * last, unless they are in the way.
 */
export function orderMoves(
  wanted: NamesById,
  deployed: NamesById,
  doomed: readonly string[],
): Move[] {
  const declarers = declarersOf(wanted);
  const current = new Map([...deployed].filter(([, { takes }]) => takes.length > 0));
  const waiting = new Set(wanted.keys());
  const left = new Set(doomed);
  const moves: Move[] = [];

  const others = (id: string, list: keyof Names, names: readonly string[]): [string, string][] =>
    [...current].filter(([other]) => other !== id).flatMap(([other, its]) =>
      its[list].filter((name) => names.includes(name)).map((
        name,
      ): [string, string] => [other, name])
    );

  function obstaclesOf(id: string): Obstacle[] {
    const { takes, uses } = wanted.get(id)!;
    const dropped = current.get(id)?.takes.filter((name) => !takes.includes(name)) ?? [];
    const awaited = uses.flatMap((name): [string, string][] => {
      const by = declarers.get(name) ?? id;
      return by !== id && waiting.has(by) ? [[by, name]] : [];
    });
    const as = (kind: Obstacle["kind"]) => ([by, name]: [string, string]) => ({
      id,
      by,
      name,
      kind,
    });
    return [
      ...others(id, "takes", takes).map(as("has")),
      ...others(id, "uses", dropped).map(as("uses")),
      ...awaited.map(as("has yet to declare")),
    ];
  }

  function clearAway(obstacle: Obstacle): void {
    const { by } = obstacle;
    const { takes = [] } = current.get(by) ?? {};
    if (!current.delete(by)) return;
    if (!wanted.has(by) && !left.has(by)) throw inTheWay(obstacle);
    for (const [user, name] of others(by, "uses", takes)) {
      clearAway({ id: by, by: user, name, kind: "uses" });
    }
    moves.push({ id: by, action: left.delete(by) ? "delete" : "release" });
  }

  while (waiting.size > 0) {
    const id = waiting.values().find((id) => obstaclesOf(id).length === 0);
    if (id !== undefined) {
      moves.push({ id, action: "deploy" });
      waiting.delete(id);
      if (wanted.get(id)!.takes.length > 0) current.set(id, wanted.get(id)!);
      else current.delete(id);
      continue;
    }
    const all = [...waiting].flatMap(obstaclesOf);
    const movable = all.filter(({ kind }) => kind !== "has yet to declare");
    if (movable.length === 0) throw inCircle(all[0]!);
    const first = movable.find(({ by }) => !wanted.has(by)) ??
      movable.find(({ by }) => waiting.has(by));
    if (first === undefined) throw stillUsed(movable[0]!);
    clearAway(first);
  }
  return [...moves, ...[...left].map((id) => ({ id, action: "delete" as const }))];
}

function declarersOf(wanted: NamesById): Map<string, string> {
  const declarers = new Map<string, string>();
  for (const [id, { takes }] of wanted) {
    for (const name of takes) {
      const other = declarers.get(name) ?? id;
      if (other !== id) throw invalidSdl(`${other} and ${id} both declare ${name}.`);
      declarers.set(name, id);
    }
  }
  return declarers;
}

function inTheWay({ id, by, name, kind }: Obstacle): HowdahError {
  return invalidSdl(
    `${id} ${kind === "has" ? "declares" : "gives up"} ${name}, which the deployed function ` +
      `${by} ${kind}. If ${by} has left the folder, delete it with "howdah push --prune" or ` +
      '"howdah functions delete".',
  );
}

function stillUsed({ id, by, name }: Obstacle): HowdahError {
  return invalidSdl(`${id} no longer declares ${name}, which ${by} uses.`);
}

function inCircle({ id, by, name }: Obstacle): HowdahError {
  return invalidSdl(
    `${id} needs the type ${name} of ${by}, and functions need each other's types in a circle: ` +
      "declare the types that they share in one of them.",
  );
}

function invalidSdl(message: string): HowdahError {
  return new HowdahError("INVALID_SDL", message);
}
