import { functionLink } from "../functions/links.js";
import { h } from "../ui/dom.js";
import { formatDuration } from "../ui/format.js";
import { badge, failure, muted } from "../ui/parts.js";

/** How each function that an event called has done. */
export function hookResults(results) {
  if (results.length === 0) return muted("No function was bound");
  return results.map(({ id, ok, error, durationMs }) =>
    h(
      "div",
      { class: "result" },
      ok ? badge("OK", "good") : badge("Failed", "bad"),
      h("div", {}, functionLink(id), " ", muted(formatDuration(durationMs)), failure(error)),
    )
  );
}
