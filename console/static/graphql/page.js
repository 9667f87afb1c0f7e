import { h } from "../ui/dom.js";
import { emptyState, needsDatabase } from "../ui/parts.js";

/** GraphiQL's frame is made on first use and then kept, so that results outlast a change of page. */
export function createGraphqlPage(main) {
  const frame = h("iframe", { title: "GraphiQL", src: "console/graphql/frame.html" });
  return function graphqlPage({ signal, status }) {
    if (!status().hasDatabase) return h("div", { class: "page" }, needsDatabase("GraphQL needs"));
    // What is down may be the state database alone, which GraphQL does not need.
    const anyway = h("button", { type: "button", onclick: open }, "Open it anyway");
    const explanation = "GraphiQL opens by itself once the service is ready.";
    const waiting = h(
      "div",
      { class: "page" },
      emptyState("Waiting for the database", explanation, anyway),
    );

    function open() {
      if (!frame.isConnected) main.append(frame);
      frame.hidden = false;
      waiting.hidden = true;
    }
    function openIfReady() {
      if (frame.isConnected || !status().problem) open();
    }
    openIfReady();
    addEventListener("howdah:status", openIfReady, { signal });
    signal.addEventListener("abort", () => frame.hidden = true);
    return waiting;
  };
}
