import { call } from "../api.js";
import { fill, h } from "../ui/dom.js";
import { createNotice } from "../ui/notice.js";
import { code, emptyState } from "../ui/parts.js";
import { pollInto } from "../ui/poll.js";
import { functionDetail } from "./detail.js";
import { createDrafts } from "./drafts.js";
import { functionIndex } from "./index.js";
import { addressOf, NEW, NEW_FUNCTION } from "./links.js";
import { newFunction } from "./new_function.js";

const IN_MEMORY = "The service has no database to keep functions in, so a restart loses them.";

/** The list of functions beside the one that the address names. */
export function createFunctionsPage() {
  const drafts = createDrafts();
  const index = functionIndex();

  return function functionsPage({ signal, status, argument: wanted }) {
    const notice = createNotice();
    const pane = h("div", { class: "stack", tabindex: -1 });
    const fromIndex = index.element.contains(document.activeElement);
    let opened;

    function open(scripts) {
      const id = wanted || scripts[0]?.id;
      const context = { signal, drafts, refreshList };
      if (id === NEW) return { id, ...newFunction(context) };
      if (!scripts.some((script) => script.id === id)) return undefined;
      if (!wanted) history.replaceState(null, "", addressOf(id));
      return { id, ...functionDetail(id, context) };
    }

    const refreshList = pollInto(notice, {
      signal,
      load: () => call("GET", "scripts"),
      interval: () => 3000,
      onData({ scripts }) {
        scripts.sort((a, b) => a.id.localeCompare(b.id));
        if (opened === undefined) {
          opened = open(scripts);
          if (opened || !pane.firstChild) fill(pane, opened?.element ?? nothingOpen(wanted));
          if (opened && fromIndex) (pane.querySelector("[name=id]") ?? pane).focus();
        }
        index.update(scripts, opened?.id);
        opened?.update?.(scripts.find(({ id }) => id === opened.id));
      },
    });
    const caution = status().inMemory && h("p", { class: "notice warn" }, IN_MEMORY);
    const right = h("div", { class: "stack" }, caution, notice.element, pane);
    return h("div", { class: "page functions" }, index.element, right);
  };
}

function nothingOpen(wanted) {
  const create = h("a", { class: "button primary", href: NEW_FUNCTION }, "Write a function");
  const state = wanted
    ? emptyState(
      "There is no such function",
      ["Nothing is deployed as ", code(wanted), "."],
      create,
    )
    : emptyState("No functions yet", [
      "A function is one JavaScript or TypeScript file. It answers requests, runs on a schedule or ",
      "serves as a hook. Write one here, or send a file with ",
      code("howdah deploy FILE"),
      ".",
    ], create);
  return h("div", { class: "card" }, state);
}
