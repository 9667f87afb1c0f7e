/** The Worker's end of a transport. It holds on to what `lockDown` then takes from the function. */
export interface Channel {
  /** Has left the Worker on return, so a line logged just before a crash is not lost. */
  send(bytes: Uint8Array<ArrayBuffer>): void;
}

type Receive = (bytes: Uint8Array<ArrayBuffer>) => void;

interface WorkerScope {
  readonly name: string;
  postMessage(message: unknown): void;
  addEventListener(type: "message", listener: (event: MessageEvent) => void): void;
}

/** Opens the channel that the Worker's name asks for. */
export function openChannel(receive: Receive): Channel {
  const scope = globalThis as unknown as WorkerScope;
  const post = scope.postMessage.bind(scope);
  if (scope.name === "messages") {
    scope.addEventListener("message", (event) => receive(event.data));
    return { send: post };
  }
  const write = Deno.stdout.writeSync.bind(Deno.stdout);
  post("the shell has loaded");
  readAll(Deno.stdin.read.bind(Deno.stdin), receive);
  return {
    send(bytes): void {
      for (let at = 0; at < bytes.length;) at += write(bytes.subarray(at));
    },
  };
}

async function readAll(read: typeof Deno.stdin.read, receive: Receive): Promise<void> {
  const buffer = new Uint8Array(64 * 1024);
  for (let size; (size = await read(buffer)) !== null;) receive(buffer.slice(0, size));
}
