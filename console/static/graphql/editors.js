// Sets up Monaco, GraphiQL's editor, which reads `MonacoEnvironment` as soon as it is loaded.
globalThis.MonacoEnvironment = {
  getWorkerUrl: (_module, label) => `../graphiql/${label}.worker.js`,
  globalAPI: true,
};

// GraphiQL's panels follow the system's colours, but it picks the editors' theme only at its start.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", ({ matches }) => {
  globalThis.monaco?.editor.setTheme(matches ? "graphiql-DARK" : "graphiql-LIGHT");
});

// Tab indents, so Escape leads out. One that closes something in the editor never gets this far.
addEventListener("keydown", ({ key, target }) => {
  if (key !== "Escape") return;
  target.closest(".monaco-editor")?.parentElement.closest("[tabindex='0']")?.focus();
});
