import type { VNode } from "preact";
import { call } from "../../api.ts";
import { addressOf, navigate, type PageProps } from "../../route.ts";
import { PageHeader, Select, Tabs, useLoad } from "../../ui/mod.ts";
import { LifecycleHooks } from "./hooks.tsx";
import { type Status, STATUSES, titleOf } from "./job.tsx";
import { Queue } from "./queue.tsx";

type Counts = { readonly function: string } & Readonly<Partial<Record<Status, number>>>;

export default function JobsPage({ path: [view = ""], query }: PageProps): VNode {
  const status = STATUSES.find((each) => each === view);
  const id = query.get("function") ?? "";
  // Why these fail is said by the list below.
  const summary = useLoad(() => call<{ functions: Counts[] }>("GET", "jobs/summary"), [], {
    every: 3000,
  });
  const scripts = useLoad(() => call<{ scripts: { id: string }[] }>("GET", "scripts"), []);

  const address = (view: string | undefined, id: string): string =>
    addressOf(view ? ["jobs", view] : ["jobs"], id ? { function: id } : {});
  const count = (status: Status): string | undefined =>
    summary.data?.functions.filter((counts) => !id || counts.function === id)
      .reduce((sum, counts) => sum + (counts[status] ?? 0), 0).toLocaleString("en");
  const tabs = [
    { title: "All", href: address(undefined, id), current: !status && view !== "hooks" },
    ...STATUSES.map((each) => ({
      title: titleOf(each),
      href: address(each, id),
      current: each === status,
      count: each === "done" ? undefined : count(each),
    })),
    { title: "Lifecycle hooks", href: "#/jobs/hooks", current: view === "hooks" },
  ];
  const ids = new Set([id, ...scripts.data?.scripts.map((script) => script.id) ?? []]);
  const filter = view !== "hooks" && (
    <Select
      aria-label="Function"
      options={[["", "All functions"], ...[...ids].filter(Boolean).sort()]}
      value={id}
      onValue={(id) => navigate(address(status, id))}
    />
  );

  return (
    <div class="page">
      <PageHeader title="Jobs" tools={filter}>
        Work that functions do in the background
      </PageHeader>
      <Tabs label="Jobs" tabs={tabs} />
      {view === "hooks"
        ? <LifecycleHooks />
        : <Queue key={address(status, id)} status={status} id={id} onChanged={summary.refresh} />}
    </div>
  );
}
