import { ArrowDown, ArrowUp } from "lucide";
import type { VNode } from "preact";
import type { Cell } from "../../../../../data/wire/mod.ts";
import { Icon } from "../../../ui/mod.ts";
import { type GridColumn, MIN_WIDTH, shortType, textOf } from "./layout.ts";

const SHOWN_LENGTH = 300;

/** NULL and empty text are drawn as marks, which no value can look like. */
export function Value({ cell }: { cell: Cell }): VNode {
  if (cell === null || cell === "") {
    return (
      <span class="grid-value">
        <span class="grid-mark">{cell === null ? "NULL" : "empty"}</span>
      </span>
    );
  }
  return (
    <span class="grid-value">{textOf(cell).slice(0, SHOWN_LENGTH).replace(/\r\n?|\n/g, "↵")}</span>
  );
}

interface HeadingProps {
  readonly column: GridColumn;
  readonly width: number;
  onResize(width: number): void;
}

export function Heading(
  { column: { name, type, icon, sorted }, width, onResize }: HeadingProps,
): VNode {
  function startResize(start: PointerEvent): void {
    const handle = start.currentTarget as HTMLElement;
    handle.setPointerCapture(start.pointerId);
    handle.onpointermove = ({ clientX }) =>
      onResize(Math.max(width + clientX - start.clientX, MIN_WIDTH));
    handle.onlostpointercapture = () => handle.onpointermove = null;
  }
  return (
    <>
      <span class="grid-name" title={`${name} ${type}`}>
        {icon && <Icon of={icon} />}
        <span>{name}</span>
        {sorted && <Icon of={sorted === "ascending" ? ArrowUp : ArrowDown} />}
      </span>
      <small>{shortType(type)}</small>
      <span
        class="grid-resize"
        onPointerDown={startResize}
        onClick={(event) => event.stopPropagation()}
      />
    </>
  );
}
