import { useEffect, useState } from "preact/hooks";

/** What follows the page's name in `#/page/a/b?x=1`, decoded. */
export interface PageProps {
  readonly path: readonly string[];
  readonly query: URLSearchParams;
}

export interface Route extends PageProps {
  readonly page: string;
}

/** Addresses of earlier releases. */
const MOVED: ReadonlyMap<string, readonly string[]> = new Map([["hooks", ["jobs", "hooks"]]]);

export function parseRoute(hash: string): Route {
  const [, place = "", search = ""] = /^#\/([^?]*)\??(.*)$/s.exec(hash) ?? [];
  const [first = "", ...rest] = place.replace(/\/$/, "").split("/").map(decoded);
  const [page = "", ...path] = [...MOVED.get(first) ?? [first], ...rest];
  return { page, path, query: new URLSearchParams(search) };
}

/** `addressOf(["data", "public", "orders"], { id: "7" })` is `#/data/public/orders?id=7`. */
export function addressOf(
  path: readonly string[],
  query: Record<string, string> | URLSearchParams = {},
): string {
  const search = String(new URLSearchParams(query));
  return `#/${path.map(encodeURIComponent).join("/")}${search && `?${search}`}`;
}

/** With `replace`, the Back button skips the address that is left. */
export function navigate(address: string, { replace = false } = {}): void {
  if (replace) location.replace(address);
  else location.hash = address;
}

export function useRoute(): Route {
  const [route, setRoute] = useState(() => parseRoute(location.hash));
  useEffect(() => {
    const follow = (): void => setRoute(parseRoute(location.hash));
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
