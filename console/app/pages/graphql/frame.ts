import { fetcher } from "./fetcher.ts";
import { firstQuery } from "./first_query.ts";
import type { FrameWindow } from "./frame_window.ts";

const { YogaGraphiQL } = globalThis as FrameWindow;
const root = document.querySelector("#root")!;
if (YogaGraphiQL === undefined) {
  root.firstElementChild!.textContent =
    "GraphiQL could not be loaded. Reload the page to try again.";
} else {
  YogaGraphiQL.renderYogaGraphiQL(root, {
    fetcher,
    defaultQuery: await firstQuery(),
    forcedTheme: "system",
    defaultEditorToolsVisibility: false,
    // A token typed there must not outlive the tab.
    shouldPersistHeaders: false,
    showPersistHeadersSettings: false,
    // The default copies each query into the frame's address.
    onEditQuery(): void {},
  });
}
