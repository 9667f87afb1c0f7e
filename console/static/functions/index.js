import { VERBATIM } from "../ui/controls.js";
import { h } from "../ui/dom.js";
import { keyedList } from "../ui/list.js";
import { aside } from "../ui/parts.js";
import { addressOf, NEW_FUNCTION } from "./links.js";

const FILTER_FROM = 9;

/** The list of functions, with a filter once it is long. */
export function functionIndex() {
  const list = h("ul");
  const updateList = keyedList(list, entry);
  const filter = h("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter functions",
    hidden: true,
    oninput: show,
    ...VERBATIM,
  });
  const noMatch = h("p", { class: "muted", hidden: true }, "No function matches.");
  let entries = [];

  function show() {
    filter.hidden = entries.length < FILTER_FROM && filter.value === "";
    const part = filter.value.trim().toLowerCase();
    const matching = entries.filter(({ id }) => id.toLowerCase().includes(part));
    noMatch.hidden = part === "" || matching.length > 0;
    updateList(matching);
  }

  const create = h("a", { class: "button small", href: NEW_FUNCTION }, "New");
  const header = h("header", {}, h("h1", {}, "Functions"), create);
  return {
    element: h("nav", { class: "index", "aria-label": "Functions" }, header, filter, list, noMatch),
    update(scripts, openId) {
      entries = scripts.map((each) => ({
        id: each.id,
        note: noteOf(each),
        open: each.id === openId,
      }));
      show();
    },
  };
}

function noteOf({ version, hookType, schedule, public: isPublic }) {
  const traits = [hookType.length > 0 && "hook", schedule && "scheduled", isPublic && "public"];
  return [`v${version}`, ...traits.filter(Boolean)].join(" · ");
}

function entry({ id, note, open }) {
  const attributes = { href: addressOf(id), "aria-current": open && "true" };
  return h("li", {}, h("a", attributes, h("span", { class: "id" }, id), aside(note)));
}
