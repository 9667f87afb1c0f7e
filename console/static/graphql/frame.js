import { fetcher } from "./fetcher.js";
import { firstQuery } from "./first_query.js";

const root = document.querySelector("#root");
if (globalThis.YogaGraphiQL === undefined) {
  root.firstElementChild.textContent =
    "GraphiQL could not be loaded. Reload the page to try again.";
} else {
  globalThis.YogaGraphiQL.renderYogaGraphiQL(root, {
    fetcher,
    defaultQuery: await firstQuery(),
    forcedTheme: "system",
    defaultEditorToolsVisibility: false,
    // A token typed there must not outlive the tab.
    shouldPersistHeaders: false,
    showPersistHeadersSettings: false,
    // The default copies each query into the frame's address.
    onEditQuery() {},
  });
}
