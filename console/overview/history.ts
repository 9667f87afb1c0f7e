// What the service has been doing, in a fixed amount of memory.

export const RANGES = ["15m", "1h", "24h"] as const;
export type Range = typeof RANGES[number];

const SHAPES: Readonly<Record<Range, { stepMs: number; steps: number }>> = {
  "15m": { stepMs: 10_000, steps: 90 },
  "1h": { stepMs: 60_000, steps: 60 },
  "24h": { stepMs: 900_000, steps: 96 },
};

/** Durations are counted in classes that grow by a fifth, from 0.1 ms to about 3 minutes. */
const SHORTEST_MS = 0.1;
const GROWTH = 1.2;
const CLASSES = 80;

interface Step {
  /** Steps since 1970. */
  readonly number: number;
  requests: number;
  refused: number;
  failed: number;
  backlog: number | null;
  readonly durations: Uint32Array;
}

export interface Figures {
  readonly requests: number;
  /** Answers of 400 to 499. */
  readonly refused: number;
  /** Answers of 500 and up. */
  readonly failed: number;
  readonly medianMs: number | null;
  readonly p95Ms: number | null;
}

export interface Point extends Figures {
  /** When the step began, in milliseconds since 1970. */
  readonly time: number;
  /** The highest that was seen, or `null` if nobody looked. */
  readonly backlog: number | null;
}

export interface Report {
  readonly stepMs: number;
  /** When the process started. Nothing is known of the time before. */
  readonly since: number;
  readonly total: Figures;
  /** Oldest first. The last one is still being counted. */
  readonly points: readonly Point[];
}

export class History {
  readonly #rings = RANGES.map((range) => ({ range, ...SHAPES[range], kept: [] as Step[] }));
  readonly #since: number;

  constructor(since: number) {
    this.#since = since;
  }

  addRequest(now: number, status: number, ms: number): void {
    const size = Math.ceil(Math.log(ms / SHORTEST_MS) / Math.log(GROWTH));
    const index = Math.min(Math.max(size, 0), CLASSES - 1);
    for (const ring of this.#rings) {
      const step = stepAt(ring, now);
      step.requests++;
      step.durations[index]!++;
      if (status >= 500) step.failed++;
      else if (status >= 400) step.refused++;
    }
  }

  addBacklog(now: number, jobs: number): void {
    for (const ring of this.#rings) {
      const step = stepAt(ring, now);
      step.backlog = Math.max(step.backlog ?? 0, jobs);
    }
  }

  report(now: number, range: Range): Report {
    const { stepMs, steps, kept } = this.#rings.find((ring) => ring.range === range)!;
    const first = Math.floor(now / stepMs) - steps + 1;
    const found = Array.from({ length: steps }, (_, index) => {
      const step = kept[(first + index) % steps];
      return step?.number === first + index ? [step] : [];
    });
    const points = found.map((step, index) => ({
      time: (first + index) * stepMs,
      ...figuresOf(step),
      backlog: step[0]?.backlog ?? null,
    }));
    return { stepMs, since: this.#since, total: figuresOf(found.flat()), points };
  }
}

function stepAt(
  { stepMs, steps, kept }: { stepMs: number; steps: number; kept: Step[] },
  now: number,
): Step {
  const number = Math.floor(now / stepMs);
  const step = kept[number % steps];
  if (step?.number === number) return step;
  const durations = new Uint32Array(CLASSES);
  return kept[number % steps] = {
    number,
    requests: 0,
    refused: 0,
    failed: 0,
    backlog: null,
    durations,
  };
}

function figuresOf(steps: readonly Step[]): Figures {
  const sum = (of: (step: Step) => number): number => steps.reduce((n, step) => n + of(step), 0);
  const requests = sum((step) => step.requests);
  /** The middle of the class that it falls in, which is within a tenth of the true value. */
  function quantile(share: number): number | null {
    for (let index = 0, seen = 0; index < CLASSES && requests > 0; index++) {
      seen += sum((step) => step.durations[index]!);
      if (seen >= share * requests) return SHORTEST_MS * GROWTH ** (index - 0.5);
    }
    return null;
  }
  return {
    requests,
    refused: sum((step) => step.refused),
    failed: sum((step) => step.failed),
    medianMs: quantile(0.5),
    p95Ms: quantile(0.95),
  };
}
