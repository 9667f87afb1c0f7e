/** Starts the Worker shell with the network as its only permission. */
export function startWorker(
  url: string | URL,
  channel: "stdio" | "messages",
  net: "inherit" | string[],
): Worker {
  const denied = { env: false, read: false, write: false, run: false, ffi: false, sys: false };
  return new Worker(url, {
    type: "module",
    name: channel,
    deno: { permissions: { net, ...denied, import: false } },
  });
}
