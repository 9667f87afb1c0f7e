import { call } from "../api.js";
import { field, VERBATIM } from "../ui/controls.js";
import { h } from "../ui/dom.js";
import { addressOf, NEW } from "./links.js";
import { sourceForm } from "./source.js";

const TEMPLATE = `export async function handler(data, ctx) {
  console.log("Request", ctx.requestId);
  return { hello: data.name ?? "world" };
}
`;

export function newFunction({ signal, drafts }) {
  const input = h("input", { name: "id", required: true, placeholder: "hello", ...VERBATIM });
  const source = sourceForm({
    key: NEW,
    drafts,
    idField: field("Id", input, "Letters, digits, dots, hyphens and underscores."),
    idOf: ({ id }) => unused(id.trim()),
    onDeployed(id) {
      drafts.delete(NEW);
      if (!signal.aborted) location.hash = addressOf(id);
    },
  });
  source.show({ code: TEMPLATE });
  const header = h("header", { class: "heading" }, h("h2", {}, "New function"));
  return { element: [header, source.element] };
}

/** To the service, a deploy under a taken id is a new version. */
async function unused(id) {
  const { scripts } = await call("GET", "scripts");
  if (!scripts.some((script) => script.id === id)) return id;
  throw new Error(`${id} exists already: choose another id, or open that function to change it.`);
}
