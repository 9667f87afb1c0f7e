import { Database, type IconNode } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { Icon } from "./icon.tsx";

interface EmptyProps {
  readonly title: string;
  readonly icon?: IconNode;
  /** The button or link that fills the void. */
  readonly action?: ComponentChildren;
  readonly children?: ComponentChildren;
}

export function Empty({ title, icon, action, children }: EmptyProps): VNode {
  return (
    <div class="empty">
      {icon && <Icon of={icon} />}
      <strong>{title}</strong>
      {children && <p>{children}</p>}
      {action}
    </div>
  );
}

export function Loading(): VNode {
  return <p class="empty loading">Loading…</p>;
}

export function NeedsDatabase({ what }: { what: string }): VNode {
  return (
    <Empty icon={Database} title={`${what} a database`}>
      Start the service with <code>DATABASE_URL</code>, or run <code>howdah dev</code>{" "}
      for a local one. Functions and hooks work without one.
    </Empty>
  );
}
