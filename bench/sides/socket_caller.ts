// Run as a Worker, so that taking in a long message holds up no timing on the main thread. It is
// sent a `SocketCall`, and answers with the SHA-256 of the result's JSON.
import { hash } from "node:crypto";
import { once } from "node:events";

export interface SocketCall {
  readonly port: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly query: string;
}

const scope = globalThis as unknown as Pick<Worker, "postMessage" | "onmessage">;

scope.onmessage = async ({ data: { port, headers, query } }: MessageEvent<SocketCall>) => {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/graphql`, "graphql-transport-ws");
  const reply = (message: object): Promise<string> =>
    new Promise((resolve, reject) => {
      socket.onmessage = ({ data }) => resolve(data);
      socket.onclose = ({ reason }) => reject(new Error(`The WebSocket closed. ${reason}`));
      socket.send(JSON.stringify(message));
    });
  await once(socket, "open");
  await reply({ type: "connection_init", payload: headers });
  const text = await reply({ type: "subscribe", id: "1", payload: { query } });
  scope.postMessage(hash("sha256", text.slice(text.indexOf('{"data"'), -1)));
};
