import { messageOf, send } from "../../api.ts";
import { parseExactly } from "../../json.ts";
import { callerHeaders, readViewAs } from "../../view_as.ts";
import { type GraphqlRequest, isSubscription } from "./operation.ts";
import { failed, type Observable, subscribe } from "./subscribe.ts";

/** How GraphiQL runs an operation: a subscription over a WebSocket, all else by POST. */
export function fetcher(
  request: GraphqlRequest,
  { headers }: { headers?: Record<string, unknown> } = {},
): Observable | Promise<unknown> {
  const typed = Object.entries(headers ?? {})
    .map(([name, value]): [string, string] => [name, String(value)]);
  return (isSubscription(request) ? subscribe : post)(request, callerHeaders(readViewAs(), typed));
}

async function post(request: GraphqlRequest, headers: Record<string, string>): Promise<unknown> {
  try {
    const response = await send("POST", "graphql", { body: JSON.stringify(request), headers });
    const text = await response.text();
    if (response.headers.get("content-type")?.includes("json")) return parseExactly(text);
    return failed(`Something other than Howdah answered, with status ${response.status}.`);
  } catch (error) {
    return failed(messageOf(error));
  }
}
