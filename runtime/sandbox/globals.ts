/** What code written for other platforms expects to find, put in place after `lockDown`. */
import { followEncodedBodies } from "./content_encoding.ts";
import { NO_WEBSOCKETS } from "./protocol.ts";

export type Environment = Record<string, string>;

/** Makes the secrets the whole environment. Returns it: the one object behind all its names. */
export function installGlobals(
  secrets: Readonly<Record<string, string>>,
  waitUntil: (work: unknown) => void,
): Environment {
  const env = Object.assign(process.env as Environment, secrets);
  Object.assign(Deno, {
    env: {
      get: (name) => Object.hasOwn(env, name) ? env[name] : undefined,
      has: (name) => Object.hasOwn(env, name),
      set: (name, value) => void (env[name] = String(value)),
      delete: (name) => void delete env[name],
      toObject: () => ({ ...env }),
    } satisfies Deno.Env,
    upgradeWebSocket(): never {
      throw new TypeError(NO_WEBSOCKETS);
    },
  });
  Object.assign(globalThis, { EdgeRuntime: { waitUntil } });
  followEncodedBodies();
  return env;
}
