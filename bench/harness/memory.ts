const SAMPLE_MS = 20;

/** Megabytes that are resident, that were at the peak, or that are resident and not shared. */
export function memoryOf(pid: number, field: "VmRSS" | "VmHWM" | "RssAnon"): number {
  const status = Deno.readTextFileSync(`/proc/${pid}/status`);
  return Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(status)?.[1] ?? 0) * 1024 / 1e6;
}

/** Resident megabytes of a process and its descendants. The binary that they share counts once. */
export function treeMemoryOf(root: number, field: "VmRSS" | "RssAnon" = "VmRSS"): number {
  return childrenOf(root)
    .reduce((sum, pid) => sum + treeMemoryOf(pid, "RssAnon"), memoryOf(root, field));
}

export function childrenOf(parent: number): number[] {
  return [...Deno.readDirSync("/proc")].map(({ name }) => Number(name))
    .filter((pid) => pid > 0 && parentOf(pid) === parent);
}

export function parentOf(pid: number): number | undefined {
  try {
    return Number(/^PPid:\s*(\d+)/m.exec(Deno.readTextFileSync(`/proc/${pid}/status`))?.[1]);
  } catch {
    // It ended after the listing was read.
    return undefined;
  }
}

/** The kernel's record of the peak misses nothing, but says something only once it has risen. */
export function watchGrowth(pid: number): Disposable & { peak(): number } {
  const [start, record] = [memoryOf(pid, "VmRSS"), memoryOf(pid, "VmHWM")];
  let most = start;
  const timer = setInterval(() => most = Math.max(most, memoryOf(pid, "VmRSS")), SAMPLE_MS);
  return {
    peak(): number {
      const now = memoryOf(pid, "VmHWM");
      return Math.max(most, now > record ? now : 0) - start;
    },
    [Symbol.dispose]: () => clearInterval(timer),
  };
}
