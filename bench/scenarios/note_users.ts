import { createClient } from "graphql-ws";
import { SignJWT } from "jose";
import type { Server } from "../harness/server.ts";

const AT_A_TIME = 100;
const DEADLINE_MS = 60_000;
const QUERY = "subscription { note { note_id owner title done } }";

export interface Note {
  readonly note_id: number;
  readonly owner: string;
  readonly title: string;
}

/** The headers of each user, from `user-1` on. */
export function userHeaders(secret: string, users: number): Promise<Record<string, string>[]> {
  return Promise.all(Array.from({ length: users }, async (_, at) => {
    const token = await new SignJWT({ role: "shopper", sub: `user-${at + 1}` })
      .setProtectedHeader({ alg: "HS256" }).setExpirationTime("1d")
      .sign(new TextEncoder().encode(secret));
    return { authorization: `Bearer ${token}` };
  }));
}

/** Users who each follow their notes with the stock client, on a WebSocket of their own. */
export class NoteUsers implements Disposable {
  readonly #stops: (() => void)[] = [];
  readonly #waiting = new Map<number, (notes: readonly Note[]) => void>();
  readonly #failure = Promise.withResolvers<never>();

  /** `ownerOf` gives the owner that all of a user's notes must have. */
  constructor(private readonly server: Server, private readonly ownerOf: (user: number) => string) {
    this.#failure.promise.catch(() => {});
  }

  /** Each hundred begins when the one before has its first results. */
  async subscribe(headers: readonly Record<string, string>[]): Promise<void> {
    for (let first = 0; first < headers.length; first += AT_A_TIME) {
      await Promise.all(
        headers.slice(first, first + AT_A_TIME).map((own, at) => {
          this.#open(first + at + 1, own);
          return this.sees(first + at + 1, ({ length }) => length > 0);
        }),
      );
    }
  }

  /** Resolves with the next result that fits. Rejects if any user has had a wrong one. */
  async sees(user: number, fits: (notes: readonly Note[]) => boolean): Promise<void> {
    const seen = Promise.withResolvers<void>();
    const timer = setTimeout(
      () => seen.reject(new Error(`User ${user} saw no result that fits.`)),
      DEADLINE_MS,
    );
    this.#waiting.set(user, (notes) => fits(notes) && seen.resolve());
    try {
      await Promise.race([this.#failure.promise, seen.promise]);
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(user);
    }
  }

  #open(user: number, connectionParams: Record<string, string>): void {
    const url = `ws://127.0.0.1:${this.server.port}/graphql`;
    const fail = (cause: unknown): void =>
      this.#failure.reject(new Error(`User ${user} got ${Deno.inspect(cause).slice(0, 500)}`));
    const client = createClient({ url, connectionParams, retryAttempts: 0 });
    this.#stops.push(client.subscribe<{ note: Note[] }>({ query: QUERY }, {
      next: (result) => {
        const notes = result.data?.note;
        if (!notes?.every(({ owner }) => owner === this.ownerOf(user))) fail(result);
        else this.#waiting.get(user)?.(notes);
      },
      error: fail,
      complete: () => {},
    }));
  }

  [Symbol.dispose](): void {
    for (const stop of this.#stops.splice(0)) stop();
  }
}
