import type { Prelude } from "../act_as.ts";
import type { Caller } from "../caller.ts";
import type { SessionContext } from "./session_context.ts";

/**
 * Howdah itself, as the connection's role. Unlike `ADMINISTRATOR` it is no request, so
 * `GRAPHQL_PRE_REQUEST` does not run for it, and it leaves the transaction's claims as they are.
 */
export const CONNECTION: Caller = { role: undefined, claims: "{}", restricted: false };

/** The caller's claims and request under another role. */
export function runningAs(caller: Caller, role: string): Caller {
  return { role, claims: caller.claims, restricted: false, request: caller.request };
}

/** A null value gives a setting the value that the session began with. */
const UNSET = `select pg_catalog.set_config(name, null, true)
  from pg_catalog.json_array_elements_text($1) name`;
const UNSET_ROLE: Prelude = { text: UNSET, values: ['["role"]'] };

/** Whom one transaction acts as, and the statements that change that. */
export class Actors {
  /** What earlier actors have set. */
  readonly #settings = new Set<string>();
  #current: Caller | undefined = CONNECTION;
  #hasSwitched = false;
  #cleanUp: Prelude[] = [];

  constructor(private readonly context: SessionContext) {}

  /** A statement may have changed the role, so the next one sets it again. */
  doubt(): void {
    this.#current = undefined;
  }

  /** The next statement sets its actor anew, after `text` has run as the connection's role. */
  cleanUpWith(text: string): void {
    this.doubt();
    this.#cleanUp = [UNSET_ROLE, { text, values: [] }];
  }

  switchTo(actor: Caller): Prelude[] {
    return [...this.#cleanUp.splice(0), ...this.#become(actor)];
  }

  #become(actor: Caller): Prelude[] {
    if (actor === this.#current) return [];
    this.#current = actor;
    if (actor === CONNECTION) return [UNSET_ROLE];
    const { context } = this;
    const preludes = context.preludes(actor);
    if (this.#hasSwitched) {
      const parts = context.requestParts.map((part) => `request.${part}`);
      const names = ["role", "request.jwt.claims", ...parts, ...this.#settings];
      preludes.unshift({ text: UNSET, values: [JSON.stringify(names)] });
    }
    this.#hasSwitched = true;
    for (const name in context.settingsOf(actor.role)) {
      // PostgreSQL lets no transaction write again once it has been read-only.
      if (name !== "transaction_read_only") this.#settings.add(name);
    }
    return preludes;
  }
}
