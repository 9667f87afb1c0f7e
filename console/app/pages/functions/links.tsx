import type { VNode } from "preact";
import { addressOf } from "../../route.ts";

/** No id holds a plus. */
export const NEW = "+new";
export const NEW_FUNCTION = `#/functions/${NEW}`;

export const functionAddress = (id: string): string => addressOf(["functions", id]);

export function FunctionLink({ id }: { id: string }): VNode {
  return <a href={functionAddress(id)} class="id">{id}</a>;
}
