import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import type { Extension } from "@codemirror/state";
import { EditorView } from "@codemirror/view";
import { tags } from "@lezer/highlight";

const tint = (colour: string, percent: number): string =>
  `color-mix(in srgb, var(${colour}) ${percent}%, transparent)`;

/** The colours are the page's variables, so the editor follows it into the dark. */
export const EDITOR_THEME: Extension = [
  EditorView.theme({
    "&": { height: "100%", maxHeight: "inherit", color: "var(--text)" },
    "&.cm-focused": { outline: "none" },
    ".cm-scroller": { font: "0.8125rem/1.6 var(--mono)", overflow: "auto" },
    ".cm-content": { padding: "0.5rem 0", caretColor: "var(--text)" },
    ".cm-line": { padding: "0 0.75rem" },
    ".cm-gutters": { border: "0", background: "var(--sunken)", color: "var(--muted)" },
    ".cm-lineNumbers .cm-gutterElement": { minWidth: "2.25rem", padding: "0 0.25rem 0 0.5rem" },
    ".cm-error": { textDecoration: "underline wavy var(--bad)", textUnderlineOffset: "3px" },
    ".cm-completionIcon": { display: "none" },
    ".cm-completionDetail": { float: "right", paddingLeft: "1rem", fontStyle: "normal" },
    ".cm-placeholder": { color: "var(--muted)" },
    ".cm-selectionMatch, .cm-searchMatch": { background: tint("--warn", 18) },
    "&.cm-focused .cm-matchingBracket": { background: tint("--accent", 22) },
    ".cm-panels, .cm-tooltip": {
      border: "1px solid var(--line)",
      background: "var(--surface)",
      color: "var(--text)",
    },
    ".cm-textfield, .cm-button": {
      border: "1px solid var(--edge)",
      borderRadius: "4px",
      background: "var(--surface)",
      color: "inherit",
      fontSize: "0.8125rem",
    },
    ".cm-panel.cm-search [name=close]": { color: "inherit" },
    ".cm-tooltip": { borderRadius: "6px", overflow: "hidden", boxShadow: "var(--lifted)" },
    ".cm-tooltip.cm-tooltip-autocomplete > ul": { font: "0.8125rem/1.6 var(--mono)" },
    ".cm-tooltip-autocomplete ul li[aria-selected]": {
      background: "var(--accent)",
      color: "var(--on-accent)",
    },
  }),
  syntaxHighlighting(HighlightStyle.define([
    { tag: tags.keyword, color: "var(--code-keyword)" },
    { tag: [tags.string, tags.regexp], color: "var(--code-string)" },
    { tag: [tags.number, tags.bool, tags.null], color: "var(--code-literal)" },
    { tag: [tags.typeName, tags.className, tags.tagName], color: "var(--code-type)" },
    {
      tag: [tags.function(tags.variableName), tags.function(tags.propertyName)],
      color: "var(--code-call)",
    },
    { tag: tags.comment, color: "var(--muted)", fontStyle: "italic" },
  ])),
];
