import { urlOf } from "../api.js";
import { parseExactly } from "../json.js";

export const failed = (message) => ({ errors: [{ message }] });

/** An observable of results. Each subscription has its own socket, since its headers may differ. */
export function subscribe(request, headers) {
  return {
    subscribe(observer) {
      const url = urlOf("graphql").href.replace(/^http/, "ws");
      const socket = new WebSocket(url, "graphql-transport-ws");
      const send = (message) => socket.send(JSON.stringify(message));
      function unsubscribe() {
        socket.onmessage = socket.onclose = null;
        socket.close(1000);
      }
      function end(result) {
        unsubscribe();
        if (result) observer.next(result);
        observer.complete();
      }

      socket.onopen = () => send({ type: "connection_init", payload: headers });
      socket.onclose = ({ code, reason }) =>
        end(failed(`The connection closed with code ${code}. ${reason}`.trim()));
      socket.onmessage = ({ data }) => {
        const { type, payload } = parseExactly(data);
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
