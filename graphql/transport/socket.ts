import { GRAPHQL_TRANSPORT_WS_PROTOCOL as PROTOCOL } from "graphql-ws";
import { ApiError } from "../errors.ts";
import { SocketClient, type SocketParts } from "./socket_client.ts";

/** GraphQL over WebSockets. */
export class Sockets {
  readonly #clients = new Map<EventTarget | null, SocketClient>();

  constructor(private readonly parts: SocketParts) {}

  upgrade(request: Request, address: string): Response {
    const headers = new Headers(request.headers);
    const offered = headers.get("sec-websocket-protocol")?.split(/\s*,\s*/) ?? [];
    const complete = headers.has("sec-websocket-key") &&
      /upgrade/i.test(headers.get("connection") ?? "");
    if (!complete || !offered.includes(PROTOCOL)) {
      throw new ApiError("BAD_REQUEST", `A WebSocket must speak ${PROTOCOL}.`, { status: 400 });
    }
    // A browser sends its cookies with any page's WebSocket, which CORS does not govern.
    const origin = headers.get("origin");
    if (origin !== null && URL.parse(origin)?.host !== headers.get("host")) {
      headers.delete("cookie");
    }
    const { socket, response } = Deno.upgradeWebSocket(request, { protocol: PROTOCOL });
    const serve = (): void =>
      this.#serve(socket, new SocketClient(socket, address, headers, this.parts));
    socket.addEventListener("open", serve, { once: true });
    return response;
  }

  /** The stock client reconnects after this code, and so finds another replica. */
  closeAll(): void {
    for (const client of this.#clients.values()) client.close(1001, "The service is stopping.");
  }

  #serve(socket: WebSocket, client: SocketClient): void {
    this.#clients.set(socket, client);
    socket.addEventListener("message", this.#onMessage);
    socket.addEventListener("close", this.#onClose);
  }

  // All sockets share these, as there may be very many.
  readonly #onMessage = ({ target, data }: MessageEvent): void => {
    this.#clients.get(target)?.receive(data);
  };

  readonly #onClose = ({ target }: Event): void => {
    this.#clients.get(target)?.release();
    this.#clients.delete(target);
  };
}
