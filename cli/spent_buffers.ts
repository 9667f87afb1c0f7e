import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const LOOK_MS = 10;
const SLACK_BYTES = 4 * 1024 * 1024;

/**
 * Frees spent buffers early, until disposed. Passing rows on makes many buffers and few objects, so
 * V8 would let 64 MB of them pile up before it collects, and the process would keep that memory.
 */
export function collectSpentBuffers(): Disposable {
  setFlagsFromString("--expose-gc");
  const collect: ((options: { type: "minor" | "major" }) => void) | undefined = runInNewContext(
    "globalThis.gc",
  );
  const held = (): number => getHeapStatistics().external_memory;
  let [afterMinor, afterMajor] = [held(), held()];
  const timer = setInterval(() => {
    afterMinor = Math.min(afterMinor, held());
    if (held() < afterMinor + SLACK_BYTES) return;
    const type = afterMinor > afterMajor + 2 * SLACK_BYTES ? "major" : "minor";
    collect?.({ type });
    afterMinor = held();
    afterMajor = type === "major" ? afterMinor : Math.min(afterMajor, afterMinor);
  }, LOOK_MS);
  return { [Symbol.dispose]: () => clearInterval(timer) };
}
