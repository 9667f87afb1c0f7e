import { call } from "../api.js";
import { functionLink, NEW_FUNCTION } from "../functions/links.js";
import { h } from "../ui/dom.js";
import { keyedList } from "../ui/list.js";
import { createNotice } from "../ui/notice.js";
import { aside, card, code, muted } from "../ui/parts.js";
import { pollInto } from "../ui/poll.js";
import { EVENTS } from "./events.js";

export function bindingsCard(signal) {
  const notice = createNotice();
  const events = h("ul", { class: "events" });
  const update = keyedList(events, eventTile);
  const advice = h(
    "p",
    { class: "advice", hidden: true },
    "No function is bound yet. Tick an event in the settings of a ",
    h("a", { href: NEW_FUNCTION }, "new function"),
    ", or deploy with ",
    code("--hook EVENT"),
    ".",
  );
  pollInto(notice, {
    signal,
    load: () => call("GET", "hooks"),
    interval: () => 5000,
    onData({ hooks }) {
      advice.hidden = hooks.length > 0;
      const boundTo = (id) => ({ id, bound: hooks.filter(({ event }) => event === id) });
      update(Object.keys(EVENTS).map(boundTo));
    },
  });
  return card("Bindings", null, notice.element, advice, events);
}

function eventTile({ id: event, bound }) {
  const binding = ({ id, projectId }) =>
    h("div", {}, functionLink(id), projectId && muted(" for ", projectId));
  return h(
    "li",
    {},
    h("h3", {}, event),
    aside(EVENTS[event]),
    bound.length > 0 ? bound.map(binding) : muted("None"),
  );
}
