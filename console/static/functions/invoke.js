import { send } from "../api.js";
import { parseExactly } from "../json.js";
import { field, submitForm, VERBATIM } from "../ui/controls.js";
import { fill, h } from "../ui/dom.js";
import { formatDuration, formatSize } from "../ui/format.js";
import { createNotice } from "../ui/notice.js";
import { aside, badge, card, muted } from "../ui/parts.js";

const SHOWN_CHARACTERS = 100_000;

export function invokeCard(id, onAnswered) {
  const notice = createNotice();
  const input = h("textarea", { rows: 3, ...VERBATIM }, "{}");
  const outcome = h("span", { class: "tools", role: "status" });
  const result = h("div", { class: "answer" });

  async function invoke() {
    fill(outcome, muted("Running…"));
    fill(result);
    const started = performance.now();
    try {
      const response = await send("POST", `invoke/${id}`, { body: input.value });
      const bytes = await response.arrayBuffer();
      const took = formatDuration(performance.now() - started);
      if (response.type === "opaqueredirect") {
        fill(outcome, badge("Redirect", "warn"), muted(`${took} · not followed`));
      } else {
        const status = badge(String(response.status), response.ok ? "good" : "bad");
        fill(outcome, status, muted(`${took} · ${formatSize(bytes.byteLength)}`));
        fill(result, shown(bytes, response.headers.get("content-type") ?? ""));
      }
    } catch (error) {
      fill(outcome);
      throw error;
    }
    onAnswered();
  }

  const footer = h("footer", {}, h("button", {}, "Invoke"), outcome);
  const body = field("JSON body", input);
  return card("Invoke", null, submitForm(notice, invoke, body, footer, notice.element, result));
}

function shown(bytes, type) {
  if (bytes.byteLength === 0) return aside("The body is empty.");
  let text;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return aside(`The body is not text${type && ` (${type})`}.`);
  }
  if (type.includes("json") && text.length <= SHOWN_CHARACTERS) text = indented(text);
  const attributes = { class: "output", tabindex: 0, role: "group", "aria-label": "Result" };
  return [
    h("pre", attributes, text.slice(0, SHOWN_CHARACTERS)),
    text.length > SHOWN_CHARACTERS && aside("Only the beginning is shown."),
  ];
}

function indented(text) {
  try {
    return JSON.stringify(parseExactly(text), null, 2);
  } catch {
    return text;
  }
}
