import { setTimeout as sleep } from "node:timers/promises";

/** The first truthy value of `condition`. One that throws counts as not yet met. */
export async function waitFor(condition, what = String(condition), timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs;
  for (let pause = 5;; pause = Math.min(pause * 2, 100)) {
    let cause;
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`Waited ${timeoutMs} ms for ${what}`, { cause });
    await sleep(pause);
  }
}
