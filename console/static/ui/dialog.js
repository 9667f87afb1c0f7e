import { submitForm } from "./controls.js";
import { h } from "./dom.js";
import { createNotice } from "./notice.js";

/**
 * Opens a modal dialog. With `action: { label, run, danger? }` it stays open until `run` has
 * succeeded, and shows why it did not.
 */
export function openDialog(title, content, action) {
  const notice = createNotice();
  const opener = document.activeElement;
  const card = opener.closest(".card");
  const close = () => dialog.close();
  function onclose() {
    dialog.remove();
    // The browser returns the focus to the opener, unless the action has replaced its row.
    if (opener.isConnected || card === null) return;
    card.tabIndex = -1;
    card.focus();
  }
  const dismiss = h("button", { type: "button", onclick: close }, action ? "Cancel" : "Close");
  const accept = action &&
    h("button", { class: action.danger ? "danger" : "primary" }, action.label);
  const dialog = h(
    "dialog",
    { "aria-label": title, class: !action && "wide", onclose },
    submitForm(
      notice,
      async () => {
        await action?.run();
        close();
      },
      h("h2", {}, title),
      content,
      notice.element,
      h("div", { class: "actions" }, dismiss, accept),
    ),
  );
  // Inside the page, so that it goes when the page does.
  document.querySelector("#page").append(dialog);
  dialog.showModal();
}
