import type { IconNode } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { Icon } from "./icon.tsx";
import { type Notices, useAttempt } from "./notice.tsx";

interface ButtonProps {
  /** `danger` is filled, for the last step of a deletion, and `risky` is for its first. */
  readonly variant?: "primary" | "danger" | "risky" | "quiet";
  readonly small?: boolean;
  readonly icon?: IconNode;
  /** Its name, where the content does not say enough. */
  readonly label?: string;
  /** Submits the form around it. */
  readonly submit?: boolean;
  /** It stays focusable, so that the keyboard does not lose its place. */
  readonly disabled?: boolean;
  readonly pressed?: boolean;
  /** Shows what `onClick` throws. */
  readonly notice?: Notices;
  /** While a promise that it returns is pending, the button is busy and ignores clicks. */
  onClick?(): unknown;
  readonly children?: ComponentChildren;
}

export function Button(props: ButtonProps): VNode {
  const { variant, small, icon, label, submit, disabled, onClick, children } = props;
  const [busy, attempt] = useAttempt(props.notice);
  const iconOnly = children === undefined;
  return (
    <button
      type={submit ? "submit" : "button"}
      class={[variant, small && "small", iconOnly && "icon-only"].filter(Boolean).join(" ")}
      aria-label={label}
      title={iconOnly ? label : undefined}
      aria-disabled={disabled || undefined}
      aria-pressed={props.pressed}
      aria-busy={busy || undefined}
      onClick={(event) => disabled ? event.preventDefault() : onClick && attempt(onClick)}
    >
      {icon && <Icon of={icon} />}
      {children}
    </button>
  );
}
