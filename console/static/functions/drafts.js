/** Edits that are not deployed, by function id. They outlast a change of page, but not the tab. */
export function createDrafts() {
  const drafts = new Map();
  addEventListener("beforeunload", (event) => {
    if (drafts.size > 0) event.preventDefault();
  });
  return drafts;
}

/** What a form's named controls hold. */
export function valuesOf(form) {
  return Object.fromEntries(
    named(form).map((control) => [control.name, control[stateOf(control)]]),
  );
}

export function setValues(form, values) {
  for (const control of named(form)) control[stateOf(control)] = values[control.name];
}

const named = (form) => [...form.elements].filter(({ name }) => name);
const stateOf = ({ type }) => type === "checkbox" ? "checked" : "value";
