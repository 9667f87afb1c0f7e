import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Column } from "../../../../../data/wire/mod.ts";
import { Button, Form, LoadError, Loading, Notice, useNotice } from "../../../ui/mod.ts";
import { type RowEditProps, TheirChanges, useRowEdit } from "./row_edit.tsx";
import { ValueInput } from "./value_input.tsx";

const MARGIN = 8;

interface Props extends RowEditProps {
  readonly column: Column;
  /** Where the cell is in the window. */
  readonly anchor: DOMRect;
}

/** A small dialog over one cell. Closing it gives the focus back to that cell. */
export function CellEditor(props: Props): VNode {
  const { column, anchor, onClose } = props;
  const edit = useRowEdit(props);
  const notice = useNotice();
  const element = useRef<HTMLDialogElement>(null);
  const close = (): void => element.current?.close();

  useLayoutEffect(() => {
    const dialog = element.current!;
    dialog.showModal();
    const fit = (wanted: number, room: number): string =>
      `${Math.max(Math.min(wanted, room - MARGIN), MARGIN)}px`;
    const place = (): void => {
      dialog.style.left = fit(anchor.left, innerWidth - dialog.offsetWidth);
      dialog.style.top = fit(anchor.top, innerHeight - dialog.offsetHeight);
    };
    const observer = new ResizeObserver(place);
    observer.observe(dialog);
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    const input = element.current!.querySelector<HTMLElement>("textarea, select");
    input?.focus();
    // A short value is usually replaced, and a long one amended.
    if (input instanceof HTMLTextAreaElement && input.value.length < 80) input.select();
  }, [edit.ready]);

  return (
    <dialog
      ref={element}
      class="data-cell-editor"
      aria-label="Edit cell"
      onClose={onClose}
      onPointerDown={({ target }) =>
        target === element.current && edit.changes.size === 0 && close()}
    >
      <Form notice={notice} onSubmit={() => edit.save().then(close)}>
        {edit.ready
          ? <ValueInput column={column} edit={edit} editable enterSaves />
          : !edit.error && <Loading />}
        <LoadError of={edit} />
        <Notice of={notice} />
        <TheirChanges edit={edit} />
        <div class="actions">
          <small class="tools">
            {column.family === "text" || column.family === "json"
              ? "Shift+Enter for a new line"
              : ""}
          </small>
          <Button small onClick={close}>Cancel</Button>
          <Button small submit variant="primary">Save</Button>
        </div>
      </Form>
    </dialog>
  );
}
