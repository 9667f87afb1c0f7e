import { h } from "../ui/dom.js";
import { emptyState, needsDatabase } from "../ui/parts.js";

/** GraphiQL's frame is made on first use and then kept, so that results outlast a change of page. */
export function createGraphqlPage(main) {
  let frame;
  return function graphqlPage({ signal, status }) {
    if (!status().hasDatabase) return h("div", { class: "page" }, needsDatabase("GraphQL needs"));
    const waiting = h(
      "div",
      { class: "page" },
      emptyState(
        "Waiting for the database",
        "GraphiQL opens by itself once the schema can be read.",
      ),
    );
    function open() {
      if (frame === undefined && status().problem) return;
      frame ??= main.appendChild(
        h("iframe", { title: "GraphiQL", src: "console/graphql/frame.html" }),
      );
      frame.hidden = false;
      waiting.hidden = true;
    }
    open();
    addEventListener("howdah:status", open, { signal });
    signal.addEventListener("abort", () => frame?.setAttribute("hidden", ""));
    return waiting;
  };
}
