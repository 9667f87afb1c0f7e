import assert from "node:assert/strict";

/**
 * A page's code blocks by heading. Each has its `language`, its `text`, the paragraph before it as
 * `lead`, and as `file` the path with which that paragraph ends, if it does.
 */
export function blocksByHeading(page) {
  const sections = new Map();
  let blocks = [];
  let lead = "";
  const parts = /^#+ (?:\d+\. )?([^\n]*)|^```(\w*)\n(.*?)^```|^(\S.*?)\n\n/gms;
  for (const [, heading, language, text, paragraph] of page.matchAll(parts)) {
    if (heading) sections.set(heading, blocks = []);
    if (text) blocks.push({ language, text, lead, file: /`([\w./]+\.\w+)`:$/.exec(lead)?.[1] });
    lead = paragraph?.replaceAll("\n", " ") ?? "";
  }
  assert.equal([...sections.values()].flat().length * 2, page.match(/^```/gm).length);
  return sections;
}

/** Whether the output has these lines in this order. "…" is anything, and spacing is free. */
export function shows(output, expected) {
  const lines = expected.trim().split("\n").map((line) =>
    line.replaceAll(" ", "").split("…").map(RegExp.escape).join(".*")
  );
  return new RegExp(`^${lines.join("$[^]*?^")}$`, "m").test(output.replaceAll(" ", ""));
}
