import type { Background } from "./background.ts";
import { type DatabaseMembers, databaseMembers } from "./database/members.ts";
import { raise } from "./raised.ts";
import type { RunningCall } from "./running_call.ts";

/** Not a private field, which a proxy of the context could not reach. */
const HELD = Symbol("held");

type Secrets = Readonly<Record<string, string>>;

interface Held {
  readonly call: RunningCall;
  readonly background: Background;
  members?: DatabaseMembers;
  caller?: { role: string; claims: unknown };
}

/** A function's `ctx`. What is on the prototype stays out of a context that is logged or returned. */
export class Context {
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    configurable: true,
    get(this: Context): AbortSignal {
      return this[HELD].call.signal;
    },
  };

  readonly secrets: Secrets;
  readonly requestId: string;
  readonly event: string | undefined;
  declare readonly [HELD]: Held;

  constructor(call: RunningCall, secrets: Secrets, background: Background) {
    this.secrets = secrets;
    this.requestId = call.head.requestId;
    this.event = call.head.event;
    Object.defineProperty(this, HELD, { value: { call, background } });
    Object.defineProperty(this, "signal", Context.#SIGNAL);
  }

  get request(): Request {
    return this[HELD].call.request;
  }

  get waitUntil(): (work: unknown) => void {
    const { call, background } = this[HELD];
    return (work) => background.add(work, call);
  }

  /** As in the second argument that `Deno.serve` gives. */
  get remoteAddr(): Deno.NetAddr {
    return {
      transport: "tcp",
      hostname: this[HELD].call.head.http?.client ?? "127.0.0.1",
      port: 0,
    };
  }

  get completed(): Promise<void> {
    return this[HELD].call.completed;
  }

  get caller(): Held["caller"] | null {
    const { caller } = this[HELD].call.head;
    if (caller === undefined) return null;
    return this[HELD].caller ??= { role: caller.role, claims: JSON.parse(caller.claims) };
  }

  get attempt(): number | undefined {
    return this[HELD].call.head.attempt;
  }

  get field(): string | undefined {
    return this[HELD].call.head.field;
  }

  get error(): typeof raise {
    return raise;
  }

  get sql(): DatabaseMembers["sql"] {
    return membersOf(this).sql;
  }

  get graphql(): DatabaseMembers["graphql"] {
    return membersOf(this).graphql;
  }

  get enqueue(): DatabaseMembers["enqueue"] {
    return membersOf(this).enqueue;
  }

  get commit(): DatabaseMembers["commit"] {
    return membersOf(this).commit;
  }

  /** Cloudflare would pass the request on to an origin server, and here there is none. */
  passThroughOnException(): void {}
}

function membersOf({ [HELD]: held }: Context): DatabaseMembers {
  return held.members ??= databaseMembers(held.call.database);
}

// Code may keep its own things on its context, under these names too.
for (const [name, { get }] of Object.entries(Object.getOwnPropertyDescriptors(Context.prototype))) {
  if (get === undefined) continue;
  Object.defineProperty(Context.prototype, name, {
    set(value: unknown): void {
      Object.defineProperty(this, name, {
        value,
        writable: true,
        enumerable: true,
        configurable: true,
      });
    },
  });
}
