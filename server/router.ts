import type { Result } from "hono/router";
import { TrieRouter } from "hono/router/trie-router";

/**
 * Searches once for each path that has no parameter. Hono's quicker router would too, but it cannot
 * hold `/jobs/summary` beside `/jobs/:id`.
 */
export class Router<T> extends TrieRouter<T> {
  readonly #fixed = new Map<string, { GET?: Result<T>; POST?: Result<T> }>();

  override add(method: string, path: string, handler: T): void {
    super.add(method, path, handler);
    if (!/[:*]/.test(path)) this.#fixed.set(path, {});
  }

  override match(method: string, path: string): Result<T> {
    const found = this.#fixed.get(path);
    if (found === undefined || (method !== "GET" && method !== "POST")) {
      return super.match(method, path);
    }
    return found[method] ??= super.match(method, path);
  }
}
