import type { Server } from "./server.ts";

/** A POST of JSON. */
export interface Call {
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

export function graphqlCall(
  query: string,
  variables?: object,
  headers: Call["headers"] = {},
): Call {
  return { path: "/graphql", headers, body: JSON.stringify({ query, variables }) };
}

/** The answer, parsed. Throws unless it is a success with no GraphQL errors. */
export async function send<T = unknown>(server: Server, call: Call): Promise<T> {
  const response = await fetch(`http://127.0.0.1:${server.port}${call.path}`, {
    method: "POST",
    headers: { "content-type": "application/json", ...call.headers },
    body: call.body,
  });
  const text = await response.text();
  const answer = response.ok ? JSON.parse(text) : undefined;
  if (answer && answer.errors === undefined) return answer;
  throw new Error(`${server.name} answered ${response.status}: ${text.slice(0, 500)}`);
}

/** Every scalar of an answer in order, as text: the sides differ in names and wrappers only. */
export function scalarsOf(answer: unknown): string[] {
  return typeof answer === "object" && answer !== null
    ? Object.values(answer).flatMap(scalarsOf)
    : [String(answer)];
}
