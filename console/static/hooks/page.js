import { h } from "../ui/dom.js";
import { heading } from "../ui/parts.js";
import { bindingsCard } from "./bindings.js";
import { runsCard } from "./runs.js";

export function hooksPage({ signal }) {
  return h(
    "div",
    { class: "page stack" },
    heading(
      "Hooks",
      "Functions that run at moments in a project's life. A failure blocks nothing.",
    ),
    bindingsCard(signal),
    runsCard(signal),
  );
}
