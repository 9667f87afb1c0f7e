import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { kindOf, namesIn } from "../files.ts";
import { LAYOUT } from "../layout.ts";

const POLL_MS = 100;
/** An editor saves a file in several steps. */
const SETTLE_MS = 40;
const MAX_SETTLE_ROUNDS = 10;
const MAX_DEPTH = 8;
/** Those of a project, and those that say how its imports resolve. */
const ROOT_FILES = [
  ...[LAYOUT.manifest, LAYOUT.env, LAYOUT.seed],
  ...["package.json", "package-lock.json", "deno.json", "deno.jsonc"],
];

/** For each file, by its full path, a text that changes when the file does. */
export type Snapshot = ReadonlyMap<string, string>;

/**
 * Notices changes to a project's files. It looks at them again and again, since the system's
 * notifications miss a folder that was replaced, and edits from outside a container.
 */
export class Changes {
  #snapshot: Snapshot;

  /** `others` gives the full paths of more files, which may lie outside the project. */
  constructor(private readonly root: string, private readonly others: () => readonly string[]) {
    this.#snapshot = this.#take();
  }

  /** The files as they were when the last change had settled. */
  get snapshot(): Snapshot {
    return this.#snapshot;
  }

  /** The part of the snapshot that has the migrations and the seed. */
  get ofDatabase(): Snapshot {
    const starts = [LAYOUT.migrations, LAYOUT.seed].map((name) => join(this.root, name));
    return new Map(
      [...this.#snapshot].filter(([path]) => starts.some((start) => path.startsWith(start))),
    );
  }

  /** Waits for a change. False once stopped. */
  async next(stop: AbortSignal): Promise<boolean> {
    while (!stop.aborted && !this.#update()) await sleep(POLL_MS);
    for (let round = 0; round < MAX_SETTLE_ROUNDS && !stop.aborted; round++) {
      await sleep(SETTLE_MS);
      if (!this.#update()) break;
    }
    return !stop.aborted;
  }

  #update(): boolean {
    const before = this.#snapshot;
    this.#snapshot = this.#take();
    return !isDeepStrictEqual(before, this.#snapshot);
  }

  #take(): Snapshot {
    const inside = [
      ...ROOT_FILES,
      ...this.#filesIn(LAYOUT.migrations, 1),
      ...this.#filesIn(LAYOUT.functions, MAX_DEPTH).filter((path) => path !== LAYOUT.types),
    ];
    const paths = new Set([...inside.map((path) => join(this.root, path)), ...this.others()]);
    return new Map([...paths].map((path) => [path, stampOf(path)]));
  }

  #filesIn(folder: string, depth: number): string[] {
    try {
      return namesIn(this.root, folder).filter((name) => name !== "node_modules").flatMap(
        (name) => {
          const path = `${folder}/${name}`;
          if (kindOf(join(this.root, path)) !== "folder") return path;
          return depth > 1 ? this.#filesIn(path, depth - 1) : [];
        },
      );
    } catch {
      // Whoever reads the folder reports that it cannot be read.
      return [folder];
    }
  }
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtime, ctime } = Deno.statSync(path);
    return `${ino} ${size} ${mtime?.getTime()} ${ctime?.getTime()}`;
  } catch {
    return "";
  }
}
