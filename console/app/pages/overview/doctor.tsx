import type { VNode } from "preact";
import type { Finding } from "../../../../foundation/finding.ts";
import { call } from "../../api.ts";
import { Badge, Button, Card, formatCount, LoadError, Loading, useLoad } from "../../ui/mod.ts";

const LOOKS = {
  failure: ["bad", "Failure"],
  warning: ["warn", "Warning"],
  ok: ["good", "OK"],
} as const;

/** The checks cost queries and programs, so they run on opening and on request. */
export function Doctor(): VNode {
  const loaded = useLoad(() => call<{ findings: Finding[] }>("GET", "doctor"), []);
  const having = (status: Finding["status"]): Finding[] =>
    loaded.data?.findings.filter((finding) => finding.status === status) ?? [];
  const problems = [...having("failure"), ...having("warning")];
  return (
    <Card title="Doctor" tools={<Button small onClick={loaded.refresh}>Check again</Button>}>
      <LoadError of={loaded} />
      {loaded.loading && <Loading />}
      {loaded.data && (
        <div class="body">
          {problems.length > 0 ? <Findings of={problems} /> : <p>Nothing needs your attention.</p>}
          {having("ok").length > 0 && (
            <details>
              <summary>{formatCount(having("ok").length, "check")} passed</summary>
              <Findings of={having("ok")} />
            </details>
          )}
        </div>
      )}
    </Card>
  );
}

function Findings({ of: findings }: { of: readonly Finding[] }): VNode {
  return (
    <ul class="findings">
      {findings.map(({ status, message, fix }, index) => (
        <li key={index}>
          <Badge tone={LOOKS[status][0]}>{LOOKS[status][1]}</Badge>
          <div>
            {message}
            {fix && <small>{fix}</small>}
          </div>
        </li>
      ))}
    </ul>
  );
}
