import { call } from "../api.js";
import { h } from "../ui/dom.js";
import { liveTable } from "../ui/list.js";
import { createNotice } from "../ui/notice.js";
import { card, code, emptyState } from "../ui/parts.js";
import { pollInto } from "../ui/poll.js";
import { age } from "../ui/time.js";
import { EVENTS } from "./events.js";
import { hookResults } from "./results.js";

export function runsCard(signal) {
  const notice = createNotice();
  const filter = h(
    "select",
    { "aria-label": "Event", onchange: () => refresh() },
    h("option", { value: "" }, "All events"),
    Object.keys(EVENTS).map((event) => h("option", {}, event)),
  );
  const table = liveTable({
    label: "Runs",
    columns: ["Started", "Event", "Project", "Functions"],
    cellsOf: (run) => [age(run.startedAt), run.event, run.projectId, hookResults(run.results)],
    empty: emptyState("No runs yet", [
      "A backup fires its two events, and ",
      code("POST /hooks/{event}"),
      " fires any.",
    ]),
  });
  const refresh = pollInto(notice, {
    signal,
    load: () => call("GET", `hooks/runs${filter.value && `?event=${filter.value}`}`),
    interval: () => 2000,
    onData: ({ runs }) => table.update(runs),
  });
  return card("Recent runs", filter, notice.element, table.element);
}
