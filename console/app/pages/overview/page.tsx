import type { VNode } from "preact";
import { useConsole } from "../../context.ts";
import { addressOf, type PageProps } from "../../route.ts";
import { PageHeader } from "../../ui/mod.ts";
import { BackupSummary } from "./backups.tsx";
import { Doctor } from "./doctor.tsx";
import { Traffic } from "./traffic.tsx";

const RANGES = [["15m", "15 minutes"], ["1h", "1 hour"], ["24h", "24 hours"]] as const;

export default function OverviewPage({ query }: PageProps): VNode {
  const { status } = useConsole();
  const [range] = RANGES.find(([name]) => name === query.get("range")) ?? RANGES[0];
  const ranges = (
    <nav class="segments" aria-label="Range">
      {RANGES.map(([name, title]) => (
        <a
          key={name}
          href={addressOf(["overview"], { range: name })}
          aria-current={name === range ? "true" : undefined}
        >
          {title}
        </a>
      ))}
    </nav>
  );
  return (
    <div class="page">
      <PageHeader title="Overview" tools={ranges}>
        Calls to GraphQL and to functions that this replica has answered
      </PageHeader>
      <Traffic range={range} />
      <div class="overview-pair">
        {status.hasDatabase && <BackupSummary />}
        <Doctor />
      </div>
    </div>
  );
}
