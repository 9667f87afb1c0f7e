import { h } from "./dom.js";

export function field(label, control, hint) {
  // `crypto.randomUUID` exists only over HTTPS and on loopback.
  control.id = `field-${Math.random().toString(36).slice(2)}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

export function checkbox(label, attributes) {
  return h("label", { class: "check" }, h("input", { type: "checkbox", ...attributes }), label);
}

/** Attributes for a control that takes names or code, which no browser should correct. */
export const VERBATIM = { spellcheck: "false", autocomplete: "off", autocapitalize: "off" };

/** Runs `work` once at a time, and shows what it throws. `disabled` would drop the focus. */
async function attempt(element, notice, work) {
  if (element.ariaBusy || element.ariaDisabled) return;
  element.ariaBusy = "true";
  notice.clear();
  try {
    await work();
  } catch (error) {
    notice.fail(error.message);
    // The button may be far down a table, or the form longer than the window.
    notice.element.scrollIntoView({ block: "nearest" });
  } finally {
    element.ariaBusy = null;
  }
}

export function actionButton(label, notice, work, attributes = {}) {
  const onclick = ({ currentTarget }) => attempt(currentTarget, notice, work);
  return h("button", { type: "button", onclick, ...attributes }, label);
}

/** A form that Ctrl+Enter submits too, since Enter alone is a new line in a text area. */
export function submitForm(notice, work, ...children) {
  const form = h("form", {
    onsubmit(event) {
      event.preventDefault();
      attempt(form, notice, work);
    },
    onkeydown(event) {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      form.requestSubmit();
    },
  }, children);
  return form;
}
