import { ChevronLeft, ChevronRight, ChevronsLeft } from "lucide";
import type { VNode } from "preact";
import type { RowsPage } from "../../../../data/wire/mod.ts";
import { Button, formatCount, Select } from "../../ui/mod.ts";
import { PAGE_SIZES, type View } from "./view.ts";

interface Props {
  readonly view: View;
  readonly page: RowsPage;
  /** How many rows have been added to the page since it was loaded. */
  readonly inserted: number;
  go(view: Partial<View>): void;
}

export function Pager({ view, page, inserted, go }: Props): VNode {
  const { offset, rows, count, next, previous } = page;
  const all = count.rows + inserted;
  const total = count.exact
    ? formatCount(all, "row")
    : `about ${formatCount(Number(all.toPrecision(3)), "row")}`;
  const range = [offset + 1, offset + rows.length + inserted].map((place) =>
    place.toLocaleString("en")
  );
  return (
    <>
      <div class="data-pager">
        <Button
          small
          variant="quiet"
          icon={ChevronsLeft}
          label="First page"
          disabled={!previous}
          onClick={() => go({})}
        />
        <Button
          small
          variant="quiet"
          icon={ChevronLeft}
          label="Previous page"
          disabled={!previous}
          onClick={() => go({ cursor: previous! })}
        />
        <Button
          small
          variant="quiet"
          icon={ChevronRight}
          label="Next page"
          disabled={!next}
          onClick={() => go({ cursor: next! })}
        />
      </div>
      <span>
        {(next || previous) && rows.length > 0 ? `${range.join("–")} of ${total}` : total}
      </span>
      {(next || previous || view.limit !== PAGE_SIZES[0]) && (
        <Select
          aria-label="Rows per page"
          value={String(view.limit)}
          options={PAGE_SIZES.map((size) => [String(size), `${size} per page`] as const)}
          onValue={(limit) => go({ limit: Number(limit) })}
        />
      )}
    </>
  );
}
