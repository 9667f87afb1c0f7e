import { spawnProgram } from "./process.ts";

/** Every live process. A zombie is dead, however long its new parent takes to notice. */
async function listProcesses() {
  const { stdout } = await spawnProgram("ps", ["-A", "-ww", "-o", "pid=,ppid=,stat=,args="])
    .finished;
  return [...stdout.matchAll(/^ *(\d+) +(\d+) +([^Z\s]\S*) +(.*)$/gm)]
    .map(([, pid, parent, , command]) => ({ pid: Number(pid), parent: Number(parent), command }));
}

/** The ids of these processes and of all that descend from them. */
export async function withDescendants(...pids) {
  const all = await listProcesses();
  const found = new Set(pids);
  for (const each of found) for (const { pid, parent } of all) if (parent === each) found.add(pid);
  return [...found];
}

export async function stillRunning(pids) {
  return (await listProcesses()).filter(({ pid }) => pids.includes(pid));
}
