import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { messageOf, UnreachableError } from "../api.ts";

export type Tone = "good" | "warn" | "bad" | "busy";

/** The outcome of what the reader last did, for a `Notice` to show. */
export interface Notices {
  readonly shown: { readonly tone: Tone; readonly text: string } | undefined;
  succeed(text: string): void;
  warn(text: string): void;
  fail(text: string): void;
  clear(): void;
}

export function useNotice(): Notices {
  const [shown, show] = useState<Notices["shown"]>();
  return useMemo(() => ({
    shown,
    succeed: (text) => show({ tone: "good", text }),
    warn: (text) => show({ tone: "warn", text }),
    fail: (text) => show({ tone: "bad", text }),
    clear: () => show(undefined),
  }), [shown]);
}

/** A line that screen readers announce. It takes no room while it is empty. */
export function Notice({ of: { shown } }: { of: Pick<Notices, "shown"> }): VNode {
  const element = useRef<HTMLParagraphElement>(null);
  useLayoutEffect(() => {
    // The button may be far down a table, or the form longer than the window.
    if (shown?.tone === "bad") element.current!.scrollIntoView({ block: "nearest" });
  }, [shown]);
  return <p ref={element} class={`notice ${shown?.tone ?? ""}`} role="status">{shown?.text}</p>;
}

/** Why something could not be loaded. That the whole service is gone is left to the banner. */
export function LoadError({ of: { error } }: { of: { error: Error | undefined } }): VNode {
  const text = error instanceof UnreachableError ? undefined : error?.message;
  return <p class="notice bad" role="status">{text}</p>;
}

/** Runs work one piece at a time, and shows what it throws. Says whether some is running. */
export function useAttempt(notice?: Notices): [boolean, (work: () => unknown) => Promise<void>] {
  const [busy, setBusy] = useState(false);
  const running = useRef(false);
  return [busy, async (work) => {
    if (running.current) return;
    running.current = true;
    notice?.clear();
    try {
      const result = work();
      if (!(result instanceof Promise)) return;
      setBusy(true);
      await result;
    } catch (error) {
      if (notice === undefined) throw error;
      notice.fail(messageOf(error));
    } finally {
      running.current = false;
      setBusy(false);
    }
  }];
}
