import { send } from "../api.js";
import { parseExactly } from "../json.js";
import { secretHeaders } from "../secret.js";
import { isSubscription } from "./operation.js";
import { failed, subscribe } from "./subscribe.js";

/** How GraphiQL runs an operation: a subscription over a WebSocket, all else by POST. */
export function fetcher(request, { headers } = {}) {
  return (isSubscription(request) ? subscribe : post)(request, withCredentials(headers));
}

/** A credential in the headers editor takes the secret's place, to show what that caller sees. */
function withCredentials(typed) {
  const own = Object.fromEntries(
    Object.entries(typed ?? {}).map(([name, value]) => [name.toLowerCase(), String(value)]),
  );
  return "authorization" in own || "x-api-key" in own ? own : { ...secretHeaders(), ...own };
}

async function post(request, headers) {
  try {
    const response = await send("POST", "graphql", { body: JSON.stringify(request), headers });
    const text = await response.text();
    if (response.headers.get("content-type")?.includes("json")) return parseExactly(text);
    return failed(`Something other than Howdah answered, with status ${response.status}.`);
  } catch (error) {
    return failed(error.message);
  }
}
