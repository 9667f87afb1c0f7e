const UNITS = ["B", "kB", "MB", "GB", "TB"];
const SPANS = [["day", 86_400_000], ["hour", 3_600_000], ["minute", 60_000]] as const;

export function formatSize(bytes: number): string {
  let [value, unit] = [bytes, 0];
  for (; value >= 999.5 && unit < UNITS.length - 1; unit++) value /= 1000;
  return `${unit === 0 || value >= 99.95 ? Math.round(value) : value.toFixed(1)} ${UNITS[unit]}`;
}

export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 59_950) return `${(ms / 1000).toFixed(1)} s`;
  const seconds = Math.round(ms / 1000);
  return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
}

export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function formatSpan(ms: number): string | undefined {
  const [unit, span] = SPANS.find(([, span]) => ms >= span) ?? [];
  return unit && formatCount(Math.floor(ms / span!), unit);
}

/** Of something that happened `ms` ago. A clock that is ahead of ours makes it negative. */
export function formatAge(ms: number): string {
  const span = formatSpan(ms);
  return span ? `${span} ago` : "just now";
}

/** Of something that is due in `ms`. */
export function formatWait(ms: number): string {
  return ms < 1000 ? "now" : `in ${formatSpan(ms) ?? formatCount(Math.floor(ms / 1000), "second")}`;
}
