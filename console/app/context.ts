import { createContext } from "preact";
import { useContext, useState } from "preact/hooks";
import type { ViewAs } from "./view_as.ts";

/** The answer of `/console/status`. A stranger is told only `admin`. */
export interface Status {
  readonly admin: boolean;
  readonly version?: string;
  readonly hasDatabase?: boolean;
  /** Why the service is not ready. */
  readonly problem?: string;
  readonly inMemory?: boolean;
}

/** What the shell gives every page. */
export interface Shared {
  readonly status: Status;
  readonly viewAs: ViewAs | undefined;
  /** Outlasts a change of page and a new sign-in, but not a reload. */
  readonly kept: Map<string, unknown>;
  /** The keys in `kept` of work that a reload would lose. The browser asks before leaving. */
  readonly unsaved: Set<string>;
}

export const SharedContext = createContext<Shared | undefined>(undefined);

export const useConsole = (): Shared => useContext(SharedContext)!;

/** State that is still there when the reader comes back to the page. */
export function useKept<T>(key: string, initial: T): [T, (value: T) => void] {
  const { kept } = useConsole();
  const [, render] = useState({});
  return [kept.has(key) ? kept.get(key) as T : initial, (value) => {
    kept.set(key, value);
    render({});
  }];
}
