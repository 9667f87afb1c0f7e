import type { IconNode } from "lucide";
import { h, type VNode } from "preact";

/** One of Lucide's icons, as decoration: the text beside it carries the meaning. */
export function Icon({ of: shapes }: { of: IconNode }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      {shapes.map(([tag, attributes]) => h(tag, attributes))}
    </svg>
  );
}
