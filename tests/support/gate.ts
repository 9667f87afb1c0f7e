/** A loopback server that holds every request until `open()`: it keeps a call in flight. */
export function startGate() {
  const opened = Promise.withResolvers();
  let arrivals = 0;
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async () => {
    arrivals++;
    await opened.promise;
    return new Response("through");
  });
  return {
    /** A function that answers "through" once the gate is open. */
    code:
      `const handler = async () => (await fetch("http://127.0.0.1:${server.addr.port}")).text()`,
    arrivals: () => arrivals,
    open: opened.resolve,
    async [Symbol.asyncDispose]() {
      opened.resolve();
      await server.shutdown();
    },
  };
}
