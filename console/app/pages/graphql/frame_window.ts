/// <reference lib="dom" />
interface MonacoEditor {
  getValue(): string;
  getModel(): { uri: { path: string } } | null;
}

/** The globals of GraphiQL's frame. */
export interface FrameWindow {
  MonacoEnvironment?: { getWorkerUrl(module: string, label: string): string; globalAPI: boolean };
  readonly monaco?: { editor: { setTheme(name: string): void; getEditors(): MonacoEditor[] } };
  readonly YogaGraphiQL?: { renderYogaGraphiQL(root: Element, options: object): void };
}

/** What one of GraphiQL's editors holds at this moment. */
export function textOf(frame: HTMLIFrameElement, pane: "operation" | "variables"): string {
  const editors = (frame.contentWindow as FrameWindow | null)?.monaco?.editor.getEditors();
  return editors?.find((editor) => editor.getModel()?.uri.path.includes(pane))?.getValue() ?? "";
}
