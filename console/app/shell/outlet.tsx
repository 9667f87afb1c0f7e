import { TriangleAlert } from "lucide";
import type { VNode } from "preact";
import { useErrorBoundary, useState } from "preact/hooks";
import { messageOf } from "../api.ts";
import { useConsole } from "../context.ts";
import type { Route } from "../route.ts";
import { Button, Empty, Loading, NeedsDatabase, useLoad } from "../ui/mod.ts";
import { type Page, PAGES } from "./pages.ts";

/** The open page, and those that stay open behind it. */
export function Outlet({ page, route }: { page: Page; route: Route }): VNode {
  const [visited] = useState(() => new Set<Page>());
  visited.add(page);
  return (
    <>
      {PAGES.filter((each) => each === page || each.staysOpen && visited.has(each)).map((each) => (
        <div key={each.name} class="outlet" hidden={each !== page}>
          <LoadedPage page={each} route={route} />
        </div>
      ))}
    </>
  );
}

function LoadedPage({ page, route }: { page: Page; route: Route }): VNode {
  const { status } = useConsole();
  const { data: module, error } = useLoad(page.load, []);
  const [crash] = useErrorBoundary(reportError);
  if (page.needsDatabase && !status.hasDatabase) return <NeedsDatabase what={page.needsDatabase} />;
  if (error || crash) {
    const reload = <Button onClick={() => location.reload()}>Reload</Button>;
    return (
      <Empty icon={TriangleAlert} title="This page cannot be shown" action={reload}>
        {crash ? messageOf(crash) : "The service is down, or has been upgraded since you came."}
      </Empty>
    );
  }
  return module ? <module.default path={route.path} query={route.query} /> : <Loading />;
}
