import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import type { ParsedOptions } from "postgres";

const SSL_REQUEST = Buffer.from([0, 0, 0, 8, 4, 210, 22, 47]);
const READ_BYTES = 65_536;

/**
 * A connection on which the protocol can be read, so with TLS already set up as the driver would
 * have done. The bytes that `receive` gets are valid only during the call. Without it, the
 * socket is an ordinary stream.
 */
export async function openSocket(
  options: ParsedOptions,
  host: string,
  port: number,
  receive?: (bytes: Buffer) => void,
): Promise<net.Socket> {
  const { ssl, path, connect_timeout: seconds } = options;
  const target = path ? { path } : { host, port };
  const plain = !ssl || ssl === "disable";
  let socket = net.connect({ ...target, ...plain && receive && { onread: readerFor(receive) } });

  const failed = new AbortController();
  const fail = (error: Error): void => failed.abort(error);
  const closed = (): void => fail(coded("CONNECTION_CLOSED", "The server closed the connection"));
  const next = (event: string): Promise<unknown[]> =>
    once(socket, event, { signal: failed.signal });
  // The driver reports the timeout, but cannot close a socket that it does not have yet.
  const timer = seconds
    ? setTimeout(() => fail(coded("CONNECT_TIMEOUT", "The server is silent")), seconds * 1000)
    : undefined;
  const raw = socket.on("error", fail).on("close", closed);
  try {
    await next("connect");
    socket.setNoDelay(true);
    if (plain) return socket;
    const direct = options.sslnegotiation === "direct";
    if (!direct) socket.write(SSL_REQUEST);
    if (direct || String((await next("data"))[0]) === "S") {
      socket = tls.connect({
        socket,
        host,
        servername: net.isIP(host) ? undefined : host,
        ...typeof ssl === "object"
          ? ssl
          : { rejectUnauthorized: ssl === true || ssl === "verify-full" },
        ...direct && { ALPNProtocols: ["postgresql"] },
      }).on("error", fail);
      await next("secureConnect");
    } else if (ssl !== "prefer" && ssl !== "allow") {
      throw coded("SSL_NOT_SUPPORTED", "The server does not support SSL connections");
    } else if (receive) return withReader(socket, readerFor(receive)).on("error", fail);
    return receive ? socket.on("data", receive) : socket;
  } catch (error) {
    const cause = failed.signal.reason ?? error;
    socket.destroy();
    raw.destroy();
    throw cause;
  } finally {
    clearTimeout(timer);
    raw.off("close", closed);
  }
}

/** Reads into one buffer. A stream would allocate another of 64 KB for every read. */
function readerFor(receive: (bytes: Buffer) => void): net.OnReadOpts {
  const buffer = Buffer.allocUnsafe(READ_BYTES);
  return { buffer, callback: (length) => (receive(buffer.subarray(0, length)), true) };
}

/**
 * Moves an open connection to a new socket that has `onread`. Only a constructor takes that option,
 * and TLS cannot be started on a socket that has it, so it must wait until TLS has been declined.
 */
function withReader(socket: net.Socket, onread: net.OnReadOpts): net.Socket {
  const { _handle: handle } = socket as unknown as {
    _handle: { reading: boolean; readStop(): void };
  };
  handle.readStop();
  handle.reading = false;
  Object.assign(socket, { _handle: null });
  return new net.Socket({ handle, onread } as net.SocketConstructorOpts);
}

function coded(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}
