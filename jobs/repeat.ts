/** Runs `work` now, and again `ms` after each run has ended. `work` must not reject. */
export function repeat(ms: number, work: () => Promise<unknown>): Disposable {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let isDisposed = false;
  const run = async (): Promise<void> => {
    await work();
    if (!isDisposed) timer = setTimeout(run, ms);
  };
  run();
  return {
    [Symbol.dispose](): void {
      isDisposed = true;
      clearTimeout(timer);
    },
  };
}
