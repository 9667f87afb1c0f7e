import { h, setText } from "./dom.js";
import { formatCount } from "./format.js";

const SPANS = [["day", 86_400_000], ["hour", 3_600_000], ["minute", 60_000]];

export function formatAge(ms) {
  const [unit, span] = SPANS.find(([, span]) => ms >= span) ?? [];
  return unit ? `${formatCount(Math.floor(ms / span), unit)} ago` : "just now";
}

export function formatMoment(timestamp) {
  return new Date(timestamp).toLocaleString(undefined, {
    dateStyle: "medium",
    timeStyle: "medium",
  });
}

const ageOf = (timestamp) => formatAge(Date.now() - Date.parse(timestamp));

/** "3 hours ago", with the moment itself as its tooltip. */
export function age(timestamp) {
  const attributes = { class: "age", datetime: timestamp, title: formatMoment(timestamp) };
  return h("time", attributes, ageOf(timestamp));
}

export function keepAgesCurrent() {
  setInterval(() => {
    for (const time of document.querySelectorAll("time.age")) setText(time, ageOf(time.dateTime));
  }, 10_000);
}
