import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { doubtStatus, UnreachableError } from "../api.ts";

const AFTER_FAILURE_MS = 4000;

export interface Loaded<Data> {
  /** Absent until the first answer. It stays while later loads fail. */
  readonly data: Data | undefined;
  readonly error: Error | undefined;
  /** Neither has come yet for the present inputs. */
  readonly loading: boolean;
  /** Loads at once, and outdates any earlier load. Never rejects. */
  refresh(): Promise<void>;
}

interface LoadOptions<Data> {
  /** Loads again this many milliseconds after each answer, but not while the tab is hidden. */
  readonly every?: number | ((data: Data) => number);
  /** When the inputs change, shows the old data until the new has come. */
  readonly keep?: boolean;
  /** This is the load that tells whether the service answers. */
  readonly watchesService?: boolean;
}

/** Loads now and when `inputs` change. `signal` aborts when they do, and when the page is left. */
export function useLoad<Data>(
  load: (signal: AbortSignal) => Promise<Data>,
  inputs: readonly unknown[],
  options: LoadOptions<Data> = {},
): Loaded<Data> {
  const [state, setState] = useState<{ of?: object; data?: Data; error?: Error }>({});
  const current = useRef({ load, options });
  current.current = { load, options };

  const poller = useMemo(() => {
    const stopping = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    let turn = 0;
    const whenVisible = (): unknown => document.hidden || refresh();
    async function refresh(): Promise<void> {
      if (stopping.signal.aborted) return;
      clearTimeout(timer);
      const { load, options: { every, keep, watchesService } } = current.current;
      const mine = ++turn;
      const outcome = await load(stopping.signal).then(
        (data) => ({ data }),
        (error: Error) => error,
      );
      if (mine !== turn || stopping.signal.aborted) return;
      let pause = AFTER_FAILURE_MS;
      if (outcome instanceof Error) {
        if (outcome instanceof UnreachableError && !watchesService) doubtStatus();
        setState(({ of, data }) => ({
          of: stopping,
          data: of === stopping || keep ? data : undefined,
          error: outcome,
        }));
      } else {
        setState({ of: stopping, data: outcome.data });
        pause = typeof every === "function" ? every(outcome.data) : every ?? 0;
      }
      if (every !== undefined) timer = setTimeout(whenVisible, pause);
    }
    return { stopping, refresh, whenVisible };
  }, inputs);

  useLayoutEffect(() => {
    const { stopping, refresh, whenVisible } = poller;
    if (options.every !== undefined) {
      document.addEventListener("visibilitychange", whenVisible, { signal: stopping.signal });
    }
    refresh();
    return () => stopping.abort();
  }, [poller]);

  const fresh = state.of === poller.stopping;
  return {
    data: fresh || options.keep ? state.data : undefined,
    error: fresh ? state.error : undefined,
    loading: !fresh,
    refresh: poller.refresh,
  };
}
