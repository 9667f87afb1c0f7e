import { hash } from "node:crypto";
import type { NameHistory, ScopeHistory } from "./name_history.ts";
import { graphqlName, type Warn } from "./names.ts";

/** Who wants a name. */
export interface Claimant {
  /** Tells it from all else in its scope, in this build and in later ones. */
  readonly holder: string;
  /** A tag asks for the name, and so may take it over from a holder that no longer has it. */
  readonly tagged?: boolean;
  /** Whether it is what an earlier build knew as `holder`. */
  readonly was?: (holder: string) => boolean;
  /** Names that it would no longer be given, and keeps if it has them. */
  readonly keeps?: readonly string[];
}

export interface NamespaceOptions {
  readonly reserved?: readonly string[];
  /** The keys that the scope had before its table or type was renamed. */
  readonly formerKeys?: readonly string[];
  /** Another scope whose names share an input type with these. */
  readonly neighbour?: string;
}

/** Ends a holder that has its name from a tag. */
const BY_TAG = " (by tag)";
const SUFFIX = /_([0-9a-f]{4})?_*$/;

/**
 * The names of one scope, such as the fields of a type. No claim ever fails, and a name that an
 * earlier build has served goes to none but its holder.
 */
export class Namespace {
  readonly #taken: Set<string>;
  readonly #reserved: readonly string[];
  readonly #scope: ScopeHistory;
  readonly #neighbour: ScopeHistory | undefined;
  /** The earlier names that end in a suffix, by what comes before it. */
  #suffixed: Map<string, string[]> | undefined;

  constructor(
    private readonly warn: Warn,
    private readonly history: NameHistory,
    key: string,
    { reserved = [], formerKeys, neighbour }: NamespaceOptions = {},
  ) {
    this.#reserved = reserved;
    this.#taken = new Set(reserved);
    this.#scope = history.scope(key, formerKeys);
    this.#neighbour = neighbour === undefined ? undefined : history.scope(neighbour);
  }

  /** Takes `name` if it is free. For spellings that the schema can do without. */
  offer(name: string, claimant: Claimant | string): boolean {
    const who = typeof claimant === "string" ? { holder: claimant } : claimant;
    if (this.#taken.has(name)) return false;
    const known = this.#scope.holderOf(name) !== undefined;
    if (known ? !this.#holds(who, name) : this.#neighbour?.holderOf(name)) return false;
    this.#taken.add(name);
    this.#scope.record(name, who.tagged ? who.holder + BY_TAG : who.holder);
    return true;
  }

  /** Whether something in this build has the name. */
  isTaken(name: string): boolean {
    return this.#taken.has(name);
  }

  /** Takes a name that is not taken, whoever had it in earlier builds. For one that is spelled out. */
  takeOver(name: string, holder: string): void {
    this.#taken.add(name);
    this.#scope.record(name, holder);
  }

  /**
   * Takes the candidate that it had before, or the first free one, or else the last with a suffix:
   * `_` after a reserved word, and otherwise a hash of `owner`, which is how warnings refer to it.
   */
  claim(
    candidates: string | readonly string[],
    owner: string,
    claimant: Claimant = { holder: owner },
  ): string {
    const names = typeof candidates === "string"
      ? [graphqlName(candidates)]
      : candidates.map(graphqlName);
    const take = (name: string): boolean => this.offer(name, claimant);
    if (names.length === 1 && !claimant.keeps && take(names[0]!)) return names[0]!;

    const kept = [...names, ...claimant.keeps?.map(graphqlName) ?? []]
      .find((name) => this.#holds(claimant, name) && take(name));
    const wanted = names.at(-1)!;
    const had = kept ??
      this.#earlierWithSuffix(wanted).find((name) => this.#holds(claimant, name) && take(name));
    const name = had ?? names.find(take) ?? this.#takeWithSuffix(wanted, owner, take);
    if (name === names[0]) return name;

    const denied = names.find((other) => other === name || !this.#taken.has(other));
    const holder = denied === name ? undefined : denied && this.#scope.holderOf(denied);
    if (holder) {
      this.#requestTransfer(denied!, claimant, had === undefined && denied === candidates);
      const what = withoutMark(holder);
      this.warn(
        `The GraphQL name ${denied} has been served for ${what}, so ${owner} is served as ${name}.`,
      );
    } else if (kept === undefined && !names.includes(name)) {
      if (!this.#reserved.includes(wanted)) this.history.contested.push([this.#scope.key, wanted]);
      this.warn(`The GraphQL name ${wanted} is taken, so ${owner} is served as ${name}.`);
    }
    return name;
  }

  /** Names all of `items`. Those whose names are valid as they stand choose first. */
  claimAll<T>(
    items: readonly T[],
    wanted: (item: T) => string,
    owner: (item: T) => string,
    claimant: (item: T) => Claimant,
  ): Map<T, string> {
    const exact = items.map((item) => {
      const name = wanted(item);
      return name === graphqlName(name) && this.offer(name, claimant(item)) ? name : undefined;
    });
    return new Map(items.map((item, index) => [
      item,
      exact[index] ?? this.claim(wanted(item), owner(item), claimant(item)),
    ]));
  }

  #holds({ holder, was }: Claimant, name: string): boolean {
    const earlier = this.#scope.holderOf(name);
    if (earlier === undefined) return false;
    return earlier === holder || withoutMark(earlier) === holder ||
      (was?.(withoutMark(earlier)) ?? false);
  }

  #earlierWithSuffix(wanted: string): string[] {
    const stem = (name: string): string => name.replace(SUFFIX, "").replace(/_+$/, "");
    this.#suffixed ??= Map.groupBy(this.#scope.names().filter((name) => SUFFIX.test(name)), stem);
    return this.#suffixed.get(wanted.replace(/_+$/, "")) ?? [];
  }

  #takeWithSuffix(wanted: string, owner: string, take: (name: string) => boolean): string {
    if (this.#reserved.includes(wanted) && take(`${wanted}_`)) return `${wanted}_`;
    let name = graphqlName(`${wanted}_${hash("sha256", owner).slice(0, 4)}`);
    while (!take(name)) name += "_";
    return name;
  }

  /**
   * Passes `name` on if its holder turns out not to claim it, and a tag asks for it. So too if a tag
   * gave it and a newcomer has exactly that name, which is how a rename catches up with its tag.
   */
  #requestTransfer(name: string, { holder, tagged }: Claimant, exactAndNew: boolean): void {
    if (!tagged && !(exactAndNew && this.#scope.holderOf(name)!.endsWith(BY_TAG))) return;
    const { key } = this.#scope;
    this.history.requestTransfer(() => this.#taken.has(name) ? {} : { [key]: { [name]: holder } });
  }
}

function withoutMark(holder: string): string {
  return holder.endsWith(BY_TAG) ? holder.slice(0, -BY_TAG.length) : holder;
}
