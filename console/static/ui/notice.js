import { h, setText } from "./dom.js";

/** A line for an outcome, which screen readers announce. It takes no room while it is empty. */
export function createNotice() {
  const element = h("p", { class: "notice", role: "status" });
  const show = (tone) => (text = "") => {
    element.className = `notice ${tone}`;
    setText(element, text);
  };
  return { element, succeed: show("good"), warn: show("warn"), fail: show("bad"), clear: show("") };
}
