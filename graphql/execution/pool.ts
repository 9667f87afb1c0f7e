import {
  connect,
  type ConnectionParameters,
  type ConnectOptions,
  MAX_PREPARED_LENGTH,
  MAX_REMEMBERED_LENGTH,
  type Sql,
} from "../../postgres/mod.ts";
import type { Job } from "../compiler.ts";
import type { GraphqlSettings } from "../settings.ts";
import { FastReadWindow } from "./fast_read_window.ts";

/** A smaller pool cannot spare a connection for quick reads. */
const MIN_SIZE_TO_RESERVE = 4;
/** How long the pool counts as busy after it last had no connection to spare. */
const BUSY_MS = 100;

/** The driver's options for any connection of the GraphQL feature. */
export function poolOptions(
  parameters: ConnectionParameters,
  settings: GraphqlSettings,
): ConnectOptions {
  return {
    fetch_types: false,
    // A request should hear soon that the database is away, not wait for it.
    ...parameters.connect_timeout === undefined && { connect_timeout: 3 },
    ...settings.DATABASE_POOLER && { prepare: false, max_pipeline: 1 },
  };
}

/**
 * The connections that run requests. While there are enough, each operation has its own. Under load
 * reads have to share, and quick reads then go to one connection that is kept for them.
 */
export class Pool {
  #general: Sql;
  #fastReads: Sql | undefined;
  /** With those that have been replaced, on which reads may still run. */
  readonly #forFastReads = new WeakSet<Sql>();
  readonly #window = new FastReadWindow();
  #options: ConnectOptions & { max: number };
  #running = 0;
  #busyUntil = 0;
  #remembered = 0;
  #used = false;
  #tried = false;

  constructor(
    private readonly parameters: ConnectionParameters,
    options: ConnectOptions & { max: number },
  ) {
    const reservesOne = options.max >= MIN_SIZE_TO_RESERVE && options.max_pipeline !== 1;
    this.#options = { ...options, max: options.max - Number(reservesOne) };
    this.#general = connect(parameters, this.#options);
    this.#fastReads = reservesOne ? this.#connectFastReads() : undefined;
  }

  /** Whether more jobs have been acquired than there are connections. */
  get crowded(): boolean {
    return this.#running > this.#options.max;
  }

  count(what: "connections" | "idle" | "waiting"): number {
    return this.#general.stats[what] + (this.#fastReads?.stats[what] ?? 0);
  }

  /**
   * The driver on which to run the job now. `release` must follow, with the same time. A job that
   * runs `alone` never gets the connection of the quick reads.
   */
  acquire(job: Pick<Job, "statements" | "speed">, now: number, alone: boolean): Sql {
    this.#used = true;
    if (++this.#running > this.#options.max) this.#busyUntil = now + BUSY_MS;
    const long = job.statements.reduce(addLongText, 0);
    const isFastRead = !alone && now < this.#busyUntil && long === 0 && job.speed?.isQuick(now);
    if (this.#fastReads && isFastRead && this.#window.enter(now)) return this.#fastReads;
    if (this.#remembered > MAX_REMEMBERED_LENGTH) this.#renew();
    this.#remembered += long;
    return this.#general;
  }

  release(sql: Sql, job: Pick<Job, "speed">, acquired: number): void {
    const now = performance.now();
    this.#running--;
    job.speed?.record(acquired, now);
    if (this.#forFastReads.has(sql)) this.#window.leave(acquired, now);
  }

  /** Gives later jobs new sessions, which start with these settings. */
  reconnect(connection: Readonly<Record<string, string>>): void {
    this.#options = { ...this.#options, connection };
    this.#renew();
    if (this.#fastReads === undefined) return;
    retire(this.#fastReads);
    this.#fastReads = this.#connectFastReads();
  }

  #connectFastReads(): Sql {
    const sql = connect(this.parameters, { ...this.#options, max: 1 });
    this.#forFastReads.add(sql);
    return sql;
  }

  /**
   * Rejects if a request would get no connection. A pool that is merely busy passes. One that no
   * request has used is tried until it works once, and keeps no connection for that.
   */
  async check(): Promise<void> {
    const { connections, idle } = this.#general.stats;
    if ((this.#tried && !this.#used) || (connections > 0 && idle === 0)) return;
    await this.#general.unsafe("select");
    this.#tried = true;
    if (!this.#used) this.#renew();
  }

  async close(): Promise<void> {
    await Promise.all([this.#general.end({ timeout: 1 }), this.#fastReads?.end({ timeout: 1 })]);
  }

  #renew(): void {
    retire(this.#general);
    this.#general = connect(this.parameters, this.#options);
    this.#remembered = 0;
  }
}

function retire(sql: Sql): void {
  // What has just been handed to it is sent on a later tick, and it lets that finish.
  setTimeout(() => sql.end().catch(() => {}), 0);
}

function addLongText(sum: number, { text }: { text: string }): number {
  return text.length > MAX_PREPARED_LENGTH ? sum + text.length : sum;
}
