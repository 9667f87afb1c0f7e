/// <reference lib="dom" />
// Sets up Monaco, GraphiQL's editor, which reads `MonacoEnvironment` as soon as it is loaded.
import type { FrameWindow } from "./frame_window.ts";

const frame = globalThis as unknown as FrameWindow;
frame.MonacoEnvironment = {
  getWorkerUrl: (_module, label) => `../graphiql/${label}.worker.js`,
  globalAPI: true,
};

// GraphiQL's panels follow the system's colours, but it picks the editors' theme only at its start.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", ({ matches }) => {
  frame.monaco?.editor.setTheme(matches ? "graphiql-DARK" : "graphiql-LIGHT");
});

// Tab indents, so Escape leads out. One that closes something in the editor never gets this far.
addEventListener("keydown", ({ key, target }) => {
  if (key !== "Escape") return;
  (target as Element).closest(".monaco-editor")?.parentElement
    ?.closest<HTMLElement>("[tabindex='0']")?.focus();
});
