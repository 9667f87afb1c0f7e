// The least that serves a subscriber: it answers each message, and keeps nothing but the socket.
const data = JSON.parse(Deno.env.get("DATA")!);

Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.env.get("PORT")) }, (request) => {
  const { socket, response } = Deno.upgradeWebSocket(request, { protocol: "graphql-transport-ws" });
  socket.onmessage = (event) => {
    const { type, id } = JSON.parse(event.data);
    if (type === "connection_init") socket.send('{"type":"connection_ack"}');
    if (type === "subscribe") socket.send(JSON.stringify({ type: "next", id, payload: { data } }));
  };
  return response;
});
