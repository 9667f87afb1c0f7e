import { autocompletion } from "@codemirror/autocomplete";
import {
  defaultKeymap,
  history,
  historyKeymap,
  indentLess,
  indentMore,
} from "@codemirror/commands";
import { javascript } from "@codemirror/lang-javascript";
import { json } from "@codemirror/lang-json";
import { PostgreSQL, sql } from "@codemirror/lang-sql";
import { bracketMatching, indentOnInput } from "@codemirror/language";
import { highlightSelectionMatches, searchKeymap } from "@codemirror/search";
import { Compartment, EditorState, type Extension } from "@codemirror/state";
import {
  Decoration,
  EditorView,
  highlightSpecialChars,
  keymap,
  lineNumbers,
  placeholder,
} from "@codemirror/view";
import type { EditorProps } from "./editor.tsx";
import { EDITOR_THEME } from "./editor_theme.ts";

export interface MountedEditor {
  update(props: EditorProps): void;
  destroy(): void;
}

/**
 * In a shadow root, CodeMirror adopts its style sheet. In the document it would write a `style`
 * element, which the content security policy forbids.
 */
export function mountEditor(host: HTMLElement, initial: EditorProps): MountedEditor {
  const root = host.shadowRoot ?? host.attachShadow({ mode: "open" });
  const configuration = new Compartment();
  let props = initial;
  let text = initial.value;

  const listener = EditorView.updateListener.of(({ state, docChanged, selectionSet }) => {
    if (docChanged) props.onValue?.(text = state.doc.toString());
    const { from, to } = state.selection.main;
    if (docChanged || selectionSet) props.onSelection?.(state.sliceDoc(from, to), from);
  });
  const stateOf = (): EditorState =>
    EditorState.create({
      doc: text,
      extensions: [basics(), listener, configuration.of(configure(props))],
    });
  const view = new EditorView({ root, parent: root, state: stateOf() });

  return {
    update(next): void {
      const before = settingsOf(props);
      const marked = next.mark !== props.mark ? next.mark : undefined;
      props = next;
      if (next.value !== text) {
        // Another text has another history: undoing must not bring the last file back.
        text = next.value;
        view.setState(stateOf());
      } else if (settingsOf(next).some((setting, index) => setting !== before[index])) {
        view.dispatch({ effects: configuration.reconfigure(configure(next)) });
      }
      if (marked !== undefined) view.dispatch({ effects: EditorView.scrollIntoView(marked) });
    },
    destroy: () => view.destroy(),
  };
}

function settingsOf(props: EditorProps): unknown[] {
  return [props.label, props.language, props.schema, props.complete, props.mark, !props.onValue];
}

function basics(): Extension {
  return [
    EDITOR_THEME,
    history(),
    highlightSpecialChars(),
    highlightSelectionMatches(),
    bracketMatching(),
    indentOnInput(),
    EditorView.domEventHandlers({ beforeinput: typeOverSelection }),
    keymap.of([
      ...defaultKeymap.filter(({ key }) => key !== "Mod-Enter"),
      ...historyKeymap,
      ...searchKeymap,
    ]),
  ];
}

/** Left to itself, Chromium keeps the colour of what is replaced in a style that the policy refuses. */
function typeOverSelection(event: InputEvent, view: EditorView): boolean {
  // Only Chromium's shadow roots have a selection of their own.
  const selection = (view.root as Partial<Document>).getSelection?.();
  const range = selection?.rangeCount ? selection.getRangeAt(0) : undefined;
  if (event.inputType !== "insertText" || !range || range.collapsed) return false;
  if (view.state.readOnly) return true;
  const from = view.posAtDOM(range.startContainer, range.startOffset);
  const to = view.posAtDOM(range.endContainer, range.endOffset);
  const insert = view.state.toText(event.data ?? "");
  // Only a part of a long text is in the document, so the editor's own selection may be longer.
  const { main } = view.state.selection;
  const [start, end] = main.empty ? [from, to] : [main.from, main.to];
  view.dispatch({
    changes: { from: start, to: end, insert },
    selection: { anchor: start + insert.length },
    userEvent: "input.type",
    scrollIntoView: true,
  });
  return true;
}

function configure(props: EditorProps): Extension {
  const { label, language, schema, complete, mark, compact, onValue } = props;
  const languages = {
    typescript: () => javascript({ typescript: true, jsx: true }),
    json,
    sql: () => sql({ dialect: PostgreSQL, schema }),
    text: () => [],
  };
  return [
    languages[language](),
    complete ? EditorState.languageData.of(() => [{ autocomplete: complete }]) : [],
    mark === undefined ? [] : underline(mark),
    compact ? EditorView.lineWrapping : lineNumbers(),
    props.placeholder ? placeholder(props.placeholder) : [],
    EditorView.contentAttributes.of({ "aria-label": label, tabindex: "0" }),
    onValue === undefined ? EditorState.readOnly.of(true) : [
      // In code, a list that opened by itself would take the Enter that ends a line.
      autocompletion({ activateOnTyping: language === "sql" }),
      compact ? [] : tabIndents(),
    ],
  ];
}

function underline(at: number): Extension {
  return EditorView.decorations.compute(["doc"], (state) => {
    // An error at the very end is shown on the last character.
    const from = Math.min(at, state.doc.length - 1);
    if (from < 0) return Decoration.none;
    const to = Math.max(state.wordAt(from)?.to ?? 0, from + 1);
    return Decoration.set(Decoration.mark({ class: "cm-error" }).range(from, to));
  });
}

/** Tab indents once the reader has typed or clicked. After Escape, or in passing, it moves on. */
function tabIndents(): Extension {
  let leaves = true;
  return [
    EditorView.domEventObservers({
      blur: () => void (leaves = true),
      pointerdown: () => void (leaves = false),
      keydown({ key }): void {
        if (key !== "Tab" && key !== "Shift") leaves = key === "Escape";
      },
    }),
    keymap.of([{
      key: "Tab",
      run: (view) => !leaves && indentMore(view),
      shift: (view) => !leaves && indentLess(view),
    }]),
  ];
}
