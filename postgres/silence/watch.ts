import type { ParsedOptions, Sql } from "postgres";
import { isUnreachable, WentSilent } from "../connection_error.ts";
import { endBackend, findBackends, type Finding } from "./backends.ts";
import { type RefusesMessage, WatchedSocket } from "./watched_socket.ts";

// In ticks, which are seconds. Counting them means that a process that was stalled blames no one.
const PING_AFTER = 10;
const ASK_AFTER = 5;
const ASK_AGAIN_AFTER = 3;
const TRUST_WORK_FOR = 10;
/** With no server to ask, only time can tell. */
const UNREACHABLE_FOR = 60;
/** How often in a row a finding must be made. Once is never enough: an answer may be on its way. */
const REPEATS = { "orphaned": 2, "gone": 2, "not on this standby": 5 };

interface Suspicion {
  /** The socket's `heard` when it began. */
  readonly heard: number;
  askAt: number;
  repeats: number;
  unreachableSince?: number;
}

export interface WatchOptions {
  /** A new pool of one connection to this host, unwatched and with short timeouts. */
  inspect(host: string, port: number): Sql;
  /** Whether the pool has other hosts to turn to. */
  readonly severalHosts: boolean;
  readonly tickMs: number;
  readonly refusesMessage?: RefusesMessage;
}

/**
 * Closes a pool's connections that have gone silent, as they do after a failover, so that the
 * driver opens new ones. No timeout can tell silence from a long statement, so it asks the server
 * on a new connection. Idle connections are pinged. A pool with no connection costs nothing.
 */
export class SilenceWatch {
  readonly #sockets = new Map<WatchedSocket, Suspicion | undefined>();
  /** The addresses that are being asked. */
  readonly #asking = new Set<string>();
  #timer: ReturnType<typeof setInterval> | undefined;
  #now = 0;

  constructor(private readonly options: WatchOptions) {}

  /** The driver's `socket` option. */
  readonly open = async (
    options: ParsedOptions,
    host: string,
    port: number,
  ): Promise<WatchedSocket> => {
    const socket = await WatchedSocket.open(options, host, port);
    socket.refuses = this.options.refusesMessage;
    this.#sockets.set(socket, undefined);
    if (this.#timer === undefined) {
      this.#timer = setInterval(() => this.#tick(), this.options.tickMs);
      Deno.unrefTimer(Number(this.#timer));
    }
    return socket.on("close", () => socket.closed && this.#forget(socket));
  };

  #forget(socket: WatchedSocket): void {
    this.#sockets.delete(socket);
    if (this.#sockets.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    this.#now++;
    const due: WatchedSocket[] = [];
    for (let [socket, suspicion] of this.#sockets) {
      // The driver's `connect_timeout` covers the login.
      if (!socket.conversation.loggedIn) continue;
      socket.quiet++;
      if (!socket.waiting) {
        if (socket.quiet >= PING_AFTER && socket.conversation.idle) socket.ping();
      } else if (socket.quiet >= ASK_AFTER) {
        if (suspicion?.heard !== socket.heard) {
          suspicion = { heard: socket.heard, askAt: 0, repeats: 0 };
          this.#sockets.set(socket, suspicion);
        }
        if (this.#now >= suspicion.askAt) due.push(socket);
      }
    }
    for (const [address, sockets] of Map.groupBy(due, ({ host, port }) => `${host}:${port}`)) {
      if (this.#asking.has(address)) continue;
      this.#asking.add(address);
      this.#ask(sockets).finally(() => this.#asking.delete(address));
    }
  }

  async #ask(sockets: readonly WatchedSocket[]): Promise<void> {
    const { inspect, severalHosts, tickMs } = this.options;
    const backends = sockets.map(({ conversation: { pid }, openedAt }) => ({ pid, openedAt }));
    const sql = inspect(sockets[0]!.host, sockets[0]!.port);
    const findings = await findBackends(sql, backends, (ASK_AGAIN_AFTER - 1) * tickMs / 1000)
      .catch((error) => {
        // A server that refuses one more client, or is slow to answer, is still there.
        const finding = !isUnreachable(error) ? "working" : severalHosts ? "gone" : "unreachable";
        return backends.map((): Finding | "unreachable" => finding);
      });
    const lost = sockets.map((socket, index) => this.#isLost(socket, findings[index]!));
    // Orphans go first, so that whoever hears of the loss finds their locks free.
    for (const [index, backend] of backends.entries()) {
      if (!lost[index] || findings[index] !== "orphaned") continue;
      await endBackend(sql, backend).catch(() => {});
    }
    for (const [index, socket] of sockets.entries()) if (lost[index]) socket.cut(new WentSilent());
    await sql.end({ timeout: 0 });
  }

  #isLost(socket: WatchedSocket, finding: Finding | "unreachable"): boolean {
    const suspicion = this.#sockets.get(socket);
    if (suspicion?.heard !== socket.heard || !socket.waiting) return false;
    suspicion.askAt = this.#now + (finding === "working" ? TRUST_WORK_FOR : ASK_AGAIN_AFTER);
    if (finding === "unreachable") {
      return this.#now - (suspicion.unreachableSince ??= this.#now) >= UNREACHABLE_FOR;
    }
    suspicion.unreachableSince = undefined;
    suspicion.repeats = finding === "working" ? 0 : suspicion.repeats + 1;
    return finding !== "working" && suspicion.repeats >= REPEATS[finding];
  }
}
