import { doubtStatus, UnreachableError } from "../api.js";

const AFTER_FAILURE_MS = 4000;

/**
 * Loads now, and again `interval(data)` milliseconds after each answer until `signal` aborts. It
 * rests while the tab is hidden. Returns a function that loads at once and outdates any earlier load.
 */
export function poll({ load, interval, onData, onError, signal }) {
  let timer;
  let latest;
  async function refresh() {
    if (signal?.aborted) return;
    clearTimeout(timer);
    const loading = latest = load();
    const outdated = () => latest !== loading || signal?.aborted;
    let pause = AFTER_FAILURE_MS;
    try {
      const data = await loading;
      if (outdated()) return;
      onData(data);
      pause = interval(data);
    } catch (error) {
      if (outdated()) return;
      onError(error);
    }
    timer = setTimeout(whenVisible, pause);
  }
  const whenVisible = () => document.hidden || refresh();
  document.addEventListener("visibilitychange", whenVisible, { signal });
  refresh();
  return refresh;
}

/**
 * Polls for a part of a page. While loading fails, what was shown stays and `notice` says why. That
 * the whole service is gone is left to the shell's banner.
 */
export function pollInto(notice, { onData, ...options }) {
  return poll({
    ...options,
    onError(error) {
      if (error instanceof UnreachableError) doubtStatus();
      else notice.fail(error.message);
    },
    onData(data) {
      notice.clear();
      onData(data);
    },
  });
}
