import { dirname } from "node:path";
import { HowdahError } from "../../foundation/error.ts";

export interface Account {
  readonly uid: number;
  readonly gid: number;
}

/** Whom the server runs as when we are root, which PostgreSQL refuses to be. Else `undefined`. */
export async function serverAccount(): Promise<Account | undefined> {
  if (Deno.uid() !== 0) return undefined;
  const accounts = await Deno.readTextFile("/etc/passwd").catch(() => "");
  const [, uid = 65534, gid = 65534] = /^postgres:[^:]*:(\d+):(\d+):/m.exec(accounts) ?? [];
  return { uid: Number(uid), gid: Number(gid) };
}

/** Whether `account` may pass through `directory` and every folder above it. */
export async function canEnter(account: Account, directory: string): Promise<boolean> {
  for (let path = await Deno.realPath(directory);; path = dirname(path)) {
    const { mode, uid, gid } = await Deno.stat(path);
    const bit = uid === account.uid ? 0o100 : gid === account.gid ? 0o010 : 0o001;
    if (((mode ?? 0) & bit) === 0) return false;
    if (path === dirname(path)) return true;
  }
}

/** Runs a program to its end. Throws `LOCAL_DATABASE` with its complaint if it fails. */
export async function runAs(
  account: Account | undefined,
  program: string,
  args: string[],
  { env, cwd }: { env?: Record<string, string>; cwd?: string } = {},
): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(program, {
    args,
    env: { LC_ALL: "C", NO_COLOR: "1", ...env },
    stdin: "null",
    cwd: cwd ?? (account && "/"),
    ...account,
  }).output();
  if (success) return new TextDecoder().decode(stdout);
  const complaint = new TextDecoder().decode(stderr).trim().split("\n")[0]?.replace(/\.$/, "");
  throw localFailure(complaint || `${program} failed`);
}

export function localFailure(cause: string): HowdahError {
  return new HowdahError("LOCAL_DATABASE", `The local PostgreSQL cannot start: ${cause}.`);
}
