import { h } from "./dom.js";

const FOCUSABLE = "a, button";

/**
 * Returns a function that makes `container` show a list of items with ids. Only an item that has
 * changed is rendered again, so that polling disturbs neither focus, a selection nor a click.
 */
export function keyedList(container, render) {
  let shown = new Map();
  return function update(items) {
    const focused = document.activeElement;
    const focusedId = [...shown].find(([, { element }]) => element.contains(focused))?.[0];
    shown = new Map(items.map((item) => {
      const [before, text] = [shown.get(item.id), JSON.stringify(item)];
      return [item.id, before?.text === text ? before : { text, element: render(item) }];
    }));
    const elements = new Set([...shown.values()].map(({ element }) => element));
    for (const child of [...container.children]) if (!elements.has(child)) child.remove();
    [...elements].forEach((element, index) => {
      const there = container.children[index] ?? null;
      if (there !== element) container.insertBefore(element, there);
    });
    if (focusedId === undefined || focused === document.activeElement) return;
    const controls = [...shown.get(focusedId)?.element.querySelectorAll(FOCUSABLE) ?? []];
    (controls.find((each) => each.textContent === focused.textContent) ?? controls[0])?.focus();
  };
}

/** A table of such a list, or `empty` in its place. `cellsOf` gives the content of each column. */
export function liveTable({ label, columns, cellsOf, empty }) {
  const body = h("tbody");
  const head = h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)));
  const table = h("table", { "aria-label": label }, h("thead", {}, head), body);
  const element = h("div", { class: "table" }, h("p", { class: "empty loading" }, "Loading…"));
  const cell = (content, index) => h("td", { "data-label": columns[index] }, h("div", {}, content));
  const updateRows = keyedList(body, (item) => h("tr", {}, cellsOf(item).map(cell)));
  return {
    element,
    update(items) {
      updateRows(items);
      const content = items.length > 0 ? table : empty;
      if (element.firstChild !== content) element.replaceChildren(content);
    },
  };
}
