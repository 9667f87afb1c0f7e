import { call } from "../api.js";
import { checkbox } from "../ui/controls.js";
import { h } from "../ui/dom.js";
import { createNotice } from "../ui/notice.js";
import { card } from "../ui/parts.js";
import { pollInto } from "../ui/poll.js";

const KEPT_LINES = 1000;

export function logsCard(id, signal) {
  const notice = createNotice();
  const lines = h("div", { class: "output log", role: "log", tabindex: 0, "aria-label": "Lines" });
  const nothing = h("p", { class: "muted" }, "What the function prints appears here.");
  const follow = checkbox("Follow", { checked: true, onchange: () => refresh() });
  let paused = false;
  // More lines can arrive in the millisecond of the last one, so that is asked for again.
  let last = { ts: 1, count: 0 };

  function append({ logs }) {
    const repeated = logs.filter(({ ts }) => ts === last.ts).length;
    const fresh = logs.slice(Math.min(repeated, last.count));
    if (fresh.length === 0) return;
    const { ts } = logs.at(-1);
    last = { ts, count: logs.filter((line) => line.ts === ts).length };
    const atEnd = lines.scrollHeight - lines.scrollTop - lines.clientHeight < 24;
    nothing.remove();
    lines.append(...fresh.map(logLine));
    while (lines.children.length > KEPT_LINES) lines.firstChild.remove();
    if (atEnd) lines.scrollTop = lines.scrollHeight;
  }

  const refresh = pollInto(notice, {
    signal,
    load: () =>
      paused || !follow.control.checked
        ? { logs: [] }
        : call("GET", `logs/${id}?since=${last.ts - 1}`),
    interval: () => 1000,
    onData: append,
  });
  const body = h("div", { class: "body" }, nothing, lines);
  return {
    element: card("Logs", follow, notice.element, body),
    refresh,
    pause: (value) => paused = value,
  };
}

function logLine({ level, msg, ts }) {
  const time = new Date(ts).toLocaleTimeString(undefined, { hourCycle: "h23" });
  return h(
    "div",
    { "data-level": level },
    h("time", {}, time),
    h("span", { class: "level" }, level),
    h("span", { class: "message" }, msg),
  );
}
