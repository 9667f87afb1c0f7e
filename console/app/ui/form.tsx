import type { ComponentChildren, VNode } from "preact";
import { useRef } from "preact/hooks";
import { type Notices, useAttempt } from "./notice.tsx";

interface FormProps {
  /** Shows what `onSubmit` throws. */
  readonly notice: Notices;
  onSubmit(): unknown;
  readonly class?: string;
  readonly children: ComponentChildren;
}

/** A form that Ctrl+Enter submits too, since Enter alone is a new line in an editor. */
export function Form({ notice, onSubmit, children, class: className }: FormProps): VNode {
  const [busy, attempt] = useAttempt(notice);
  const latest = useRef(onSubmit);
  latest.current = onSubmit;
  return (
    <form
      class={className}
      aria-busy={busy || undefined}
      onSubmit={(event) => {
        event.preventDefault();
        event.stopPropagation();
        attempt(latest.current);
      }}
      onKeyDown={(event) => {
        if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
        event.preventDefault();
        event.stopPropagation();
        event.currentTarget.requestSubmit();
      }}
    >
      {children}
    </form>
  );
}
