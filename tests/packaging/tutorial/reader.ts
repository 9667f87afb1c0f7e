import assert from "node:assert/strict";
import { waitFor } from "../../support/mod.ts";
import { shows } from "./page.ts";

const PATIENCE_MS = 180_000;

/** Does what the tutorial's blocks say, and holds each to the output that the page shows. */
export function createReader({ folder, terminal, newTerminal, held }) {
  const services = [];
  let printed;

  const waitUntilShown = (output, expected) =>
    waitFor(async () => shows(await output(), expected), "", PATIENCE_MS)
      .catch(async () => assert.fail(`Expected:\n${expected}\nPrinted:\n${await output()}`));

  async function save(file, text) {
    const isEntry = file === "howdah.json" && text.startsWith('"');
    if (isEntry) text = folder.read(file).replace(/\n {2}\}\n\}\n$/, `,\n    ${text}  }\n}\n`);
    await folder.write({ [file]: text });
    // A person takes long enough over the next edit for dev to deploy this one first.
    const [, id] = /^functions\/(\w+)\.ts$/.exec(file) ?? [];
    if (id) await waitUntilShown(services[0].output, `Deployed ${id}, version 1`);
  }

  async function type(script) {
    // The test has a mail server of its own.
    if (script.includes("maildev")) return;
    if (!/howdah (dev|serve)\b.*\n$/.test(script)) return printed = await terminal.run(script);
    const own = services.length === 0 ? terminal : newTerminal();
    printed = { ...held.use(await own.serve(script)), terminal: own };
    services.push(printed);
  }

  async function compare({ lead, text }, previous) {
    if (lead.endsWith("`dev` prints:")) await waitUntilShown(services[0].output, text);
    else if (printed.output) await waitUntilShown(printed.output, text);
    // A job is marked as done a moment after its function has logged.
    else if (previous.text === "howdah jobs\n") {
      await waitUntilShown(() => terminal.run(previous.text), text);
    } else assert.ok(shows(printed, text), `Expected:\n${text}\nPrinted:\n${printed}`);
  }

  return {
    /** What the tutorial has started so far. The first is the project's `dev`. */
    services,
    async follow(blocks) {
      for (const [index, block] of blocks.entries()) {
        if (block.language === "text") await compare(block, blocks[index - 1]);
        else if (block.language === "sh") await type(block.text);
        else await save(block.file ?? assert.fail(`No file is named: ${block.lead}`), block.text);
      }
    },
  };
}
