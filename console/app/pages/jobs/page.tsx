import type { VNode } from "preact";
import { PageHeader } from "../../ui/mod.ts";
import { LifecycleHooks } from "./hooks.tsx";

export default function JobsPage(): VNode {
  return (
    <div class="page">
      <PageHeader title="Jobs">Lifecycle hooks</PageHeader>
      <LifecycleHooks />
    </div>
  );
}
