import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { formatAge, formatWait } from "./format.ts";

export function formatMoment(timestamp: string | number): string {
  return new Date(timestamp).toLocaleString(undefined, {
    dateStyle: "medium",
    timeStyle: "medium",
  });
}

/** "3 hours ago", or with `due` "in 3 hours". The moment itself is its tooltip. */
export function Age({ of: timestamp, due }: { of: string; due?: boolean }): VNode {
  const [, render] = useState({});
  useEffect(() => {
    const timer = setInterval(() => render({}), due ? 1000 : 10_000);
    return () => clearInterval(timer);
  }, [due]);
  const age = Date.now() - Date.parse(timestamp);
  return (
    <time class="age" dateTime={timestamp} title={formatMoment(timestamp)}>
      {due ? formatWait(-age) : formatAge(age)}
    </time>
  );
}
