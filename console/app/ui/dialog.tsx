import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button } from "./button.tsx";
import { Form } from "./form.tsx";
import { Notice, useNotice } from "./notice.tsx";

interface DialogProps {
  readonly title: string;
  /** Must stop rendering the dialog. */
  onClose(): void;
  /** The dialog stays open until `run` has succeeded, and shows why it did not. */
  readonly action?: { readonly label: string; readonly danger?: boolean; run(): unknown };
  /** For the button that closes it, where "Cancel" would be mistaken for an action. */
  readonly closeLabel?: string;
  /** `side` is a panel at the right edge, for long forms. */
  readonly shape?: "wide" | "side";
  /** More buttons, at the left of the last row. */
  readonly tools?: ComponentChildren;
  readonly children: ComponentChildren;
}

/** A modal dialog, open for as long as it is rendered. Do not put it inside a `Form`. */
export function Dialog(props: DialogProps): VNode {
  const { title, onClose, action, closeLabel, shape, tools, children } = props;
  const element = useRef<HTMLDialogElement>(null);
  const notice = useNotice();
  useLayoutEffect(() => {
    const dialog = element.current!;
    const opener = document.activeElement as HTMLElement | null;
    const around = opener?.closest<HTMLElement>(".card, .outlet");
    dialog.showModal();
    return () =>
      queueMicrotask(() => {
        if (document.activeElement !== document.body) return;
        if (opener?.isConnected) return opener.focus();
        // The action has removed the opener's row.
        around?.setAttribute("tabindex", "-1");
        around?.focus();
      });
  }, []);

  async function submit(): Promise<void> {
    await action?.run();
    if (element.current?.isConnected) onClose();
  }

  return (
    <dialog ref={element} class={shape} aria-label={title} onClose={onClose}>
      <Form notice={notice} onSubmit={submit}>
        <h2>{title}</h2>
        <div class="content">{children}</div>
        <Notice of={notice} />
        <div class="actions">
          {tools && <div class="tools">{tools}</div>}
          <Button onClick={onClose}>{closeLabel ?? (action ? "Cancel" : "Close")}</Button>
          {action && (
            <Button submit variant={action.danger ? "danger" : "primary"}>{action.label}</Button>
          )}
        </div>
      </Form>
    </dialog>
  );
}

interface ConfirmProps extends Pick<DialogProps, "title" | "onClose" | "children"> {
  /** The verb on the button. */
  readonly label: string;
  run(): unknown;
}

/** Asks before something is done that cannot be undone. The focus starts on Cancel. */
export function Confirm({ label, run, children, ...rest }: ConfirmProps): VNode {
  return (
    <Dialog {...rest} action={{ label, run, danger: true }}>
      <p>{children}</p>
    </Dialog>
  );
}

/**
 * A place for one dialog at a time: render the first value, and call the second to open one, as in
 * `open((close) => <Confirm onClose={close} … />)`.
 */
export function useDialog(): [VNode | undefined, (make: (close: () => void) => VNode) => void] {
  const [dialog, setDialog] = useState<VNode>();
  return [dialog, (make) => {
    const made = make(() => setDialog((shown) => shown === made ? undefined : shown));
    setDialog(made);
  }];
}
