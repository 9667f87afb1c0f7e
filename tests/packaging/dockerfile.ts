import { ROOT } from "../support/mod.ts";

/** Each instruction of the Dockerfile, to the arguments of each use of it. */
export function readDockerfile() {
  const text = Deno.readTextFileSync(`${ROOT}/Dockerfile`).replaceAll("\\\n", "");
  const instructions = {};
  for (const [, name, rest] of text.matchAll(/^([A-Z]+) (.*)$/gm)) {
    (instructions[name] ??= []).push(rest);
  }
  return instructions;
}
