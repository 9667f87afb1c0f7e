import { call } from "../api.js";
import { actionButton } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { liveTable } from "../ui/list.js";
import { createNotice } from "../ui/notice.js";
import { code, emptyState, heading, needsDatabase } from "../ui/parts.js";
import { pollInto } from "../ui/poll.js";
import { progressCard } from "./progress.js";
import { cellsOf, COLUMNS, isRunning } from "./row.js";

const PAGE_SIZE = 100;
const HISTORY = 1000;
const UNMEASURED = { size: 0, progress: null };

export function backupsPage({ signal, status }) {
  if (!status().hasDatabase) return h("div", { class: "page" }, needsDatabase("Backups need"));
  const [notice, loadNotice] = [createNotice(), createNotice()];
  const scheduleLine = h("span", {}, "\u00a0");
  let limit = PAGE_SIZE;
  let shownSchedule;

  async function post(path, body) {
    await call("POST", path, body);
    await refresh();
  }

  const progress = progressCard({ notice, post });
  const table = liveTable({
    label: "Backups",
    columns: COLUMNS,
    cellsOf: (backup) => cellsOf(backup, { notice, post }),
    empty: emptyState("No backups yet", "Take the first one now. It does not block writes."),
  });
  const more = actionButton("Show older backups", notice, () => {
    limit += PAGE_SIZE;
    return refresh();
  }, { hidden: true, class: "more" });

  const refresh = pollInto(loadNotice, {
    signal,
    load: () => call("GET", `backups?limit=${limit}`),
    interval: ({ backups }) =>
      backups.some((each) => [each, each.verification, each.restore].some(isRunning)) ? 500 : 4000,
    onData({ backups, schedule }) {
      if (schedule !== shownSchedule) fill(scheduleLine, describeSchedule(schedule));
      shownSchedule = schedule;
      const running = backups.find(isRunning);
      progress.show(running);
      start.ariaDisabled = running ? "true" : null;
      // What changes from moment to moment is in the card, so that the row keeps still.
      table.update(backups.map((each) => isRunning(each) ? { ...each, ...UNMEASURED } : each));
      more.hidden = backups.length < limit || limit >= HISTORY;
    },
  });
  const start = actionButton("Back up now", notice, () => post("backups"), { class: "primary" });
  return h(
    "div",
    { class: "page stack" },
    heading("Backups", scheduleLine, start),
    notice.element,
    loadNotice.element,
    progress.element,
    h("div", { class: "card" }, table.element),
    more,
  );
}

function describeSchedule(schedule) {
  return schedule
    ? ["On the schedule ", code(schedule)]
    : ["No schedule. ", code("BACKUP_SCHEDULE"), " sets one."];
}
