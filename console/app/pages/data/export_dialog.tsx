import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Checkbox, Dialog } from "../../ui/mod.ts";
import { saveFile, useRequests } from "./requests.ts";
import type { View } from "./view.ts";

/** Closing it stops the export. */
export function ExportDialog({ view, onClose }: { view: View; onClose(): void }): VNode {
  const requests = useRequests();
  const [forSpreadsheet, setForSpreadsheet] = useState(true);
  const [closing] = useState(() => new AbortController());
  useEffect(() => () => closing.abort(), []);
  const { schema, table, filters, sort } = view;

  async function run(): Promise<void> {
    const request = { schema, table, filters, sort, exact: !forSpreadsheet };
    saveFile(`${table}.csv`, await requests.file("data/export", request, closing.signal));
  }

  return (
    <Dialog title="Export as CSV" onClose={onClose} action={{ label: "Download", run }}>
      <p>
        The file has every row{filters.length > 0 && " that matches the filters"}, with its values
        whole.
      </p>
      <div>
        <Checkbox value={forSpreadsheet} onValue={setForSpreadsheet}>For a spreadsheet</Checkbox>
        <small>
          Puts an apostrophe before text that would be run as a formula or read as a number. Turn it
          off for a file that a program will read.
        </small>
      </div>
    </Dialog>
  );
}
