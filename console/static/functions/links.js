import { h } from "../ui/dom.js";

/** No id holds a plus. */
export const NEW = "+new";
export const NEW_FUNCTION = `#/functions/${NEW}`;

export const addressOf = (id) => `#/functions/${encodeURIComponent(id)}`;
export const functionLink = (id) => h("a", { href: addressOf(id), class: "id" }, id);
