import { urlOf } from "../../api.ts";
import { parseExactly } from "../../json.ts";
import type { GraphqlRequest } from "./operation.ts";

export interface Observable {
  subscribe(observer: { next(result: unknown): void; complete(): void }): { unsubscribe(): void };
}

export const failed = (message: string): object => ({ errors: [{ message }] });

/** Each subscription has its own socket, since its headers may differ. */
export function subscribe(request: GraphqlRequest, headers: Record<string, string>): Observable {
  return {
    subscribe(observer): { unsubscribe(): void } {
      const url = urlOf("graphql").href.replace(/^http/, "ws");
      const socket = new WebSocket(url, "graphql-transport-ws");
      const send = (message: object): void => socket.send(JSON.stringify(message));
      function unsubscribe(): void {
        socket.onmessage = socket.onclose = null;
        socket.close(1000);
      }
      function end(result?: object): void {
        unsubscribe();
        if (result) observer.next(result);
        observer.complete();
      }

      socket.onopen = () => send({ type: "connection_init", payload: headers });
      socket.onclose = ({ code, reason }) =>
        end(failed(`The connection closed with code ${code}. ${reason}`.trim()));
      socket.onmessage = ({ data }) => {
        const { type, payload } = parseExactly(data) as { type: string; payload?: unknown };
        if (type === "connection_ack") send({ type: "subscribe", id: "1", payload: request });
        else if (type === "ping") send({ type: "pong" });
        else if (type === "next") observer.next(payload);
        else if (type === "error") end({ errors: payload });
        else if (type === "complete") end();
      };
      return { unsubscribe };
    },
  };
}
