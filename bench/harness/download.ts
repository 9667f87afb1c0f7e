import { Buffer } from "node:buffer";
import type { Call } from "./call.ts";
import type { Server } from "./server.ts";

export interface Download {
  /** From sending the request to the last byte of the answer. */
  readonly ms: number;
  readonly bytes: Buffer;
}

/** Memory for an answer. It is touched now, so that no timed read waits for the kernel to map it. */
export function roomFor(megabytes: number): Buffer {
  return Buffer.alloc(megabytes * 1e6, 1);
}

/**
 * Reads a large answer into `room`. `fetch` takes several times as long to keep one as a server
 * takes to send it. With HTTP/1.0 the body comes as it is, and ends with the connection.
 */
export async function download(
  { name, port }: Server,
  { path, headers, body }: Call,
  room: Buffer,
): Promise<Download> {
  const lines = Object.entries({
    "host": `127.0.0.1:${port}`,
    "content-type": "application/json",
    "content-length": Buffer.byteLength(body),
    ...headers,
  }).map(([header, value]) => `${header}: ${value}\r\n`);
  const request = Buffer.from(`POST ${path} HTTP/1.0\r\n${lines.join("")}\r\n${body}`);
  using connection = await Deno.connect({ hostname: "127.0.0.1", port });
  const began = performance.now();
  for (let at = 0; at < request.length;) at += await connection.write(request.subarray(at));
  let length = 0;
  for (let read; (read = await connection.read(room.subarray(length))) !== null;) {
    if ((length += read) === room.length) throw new Error(`The answer of ${name} is too large.`);
  }
  const ms = performance.now() - began;
  const response = room.subarray(0, length);
  if (!/^HTTP\/1\.[01] 200 /.test(response.toString("latin1", 0, 20))) {
    throw new Error(`${name} answered ${response.toString("utf8", 0, 500)}`);
  }
  return { ms, bytes: response.subarray(response.indexOf("\r\n\r\n") + 4) };
}
