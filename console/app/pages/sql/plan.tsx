import type { VNode } from "preact";
import type { Plan, PlanNode } from "../../../../data/wire/mod.ts";
import { Badge } from "../../ui/mod.ts";

const DETAILS = [
  "Index Cond",
  "Recheck Cond",
  "TID Cond",
  "Hash Cond",
  "Merge Cond",
  "Join Filter",
  "Filter",
  "One-Time Filter",
  "Rows Removed by Filter",
  "Rows Removed by Join Filter",
  "Group Key",
  "Sort Key",
  "Sort Method",
  "Workers Planned",
];
const STRATEGIES: Readonly<Record<string, string>> = { Hashed: "Hash ", Sorted: "Group " };
/** An estimate that is off by this factor may well have led to a bad plan. */
const MISJUDGED = 10;

interface Step {
  readonly node: PlanNode;
  readonly depth: number;
  /** Its time or cost, without that of the steps below it. */
  readonly own: number;
}

const figure = (value: unknown, digits = 0): string =>
  Number(value).toLocaleString("en", { maximumFractionDigits: digits });

/** The steps as a tree, each with its share of the time, or of the cost if it was not run. */
export function PlanView({ plan }: { plan: Plan }): VNode {
  const timed = plan["Execution Time"] !== undefined;
  const steps = stepsOf(plan.Plan, timed, 0, 1);
  const total = steps.reduce((sum, { own }) => sum + own, 0) || 1;
  return (
    <div class="table sql-plan" tabIndex={0} role="group" aria-label="Plan">
      <table>
        <caption>
          {timed
            ? `Planned in ${figure(plan["Planning Time"], 2)} ms, run in ${
              figure(plan["Execution Time"], 2)
            } ms`
            : `Estimated cost ${
              figure(plan.Plan["Total Cost"], 1)
            }. Analyze runs the statement and shows times.`}
        </caption>
        <thead>
          <tr>
            <th scope="col">Step</th>
            <th scope="col">{timed ? "Rows" : "Estimated rows"}</th>
            <th scope="col" colSpan={2}>{timed ? "Own time" : "Own cost"}</th>
          </tr>
        </thead>
        <tbody>
          {steps.map(({ node, depth, own }, index) => (
            <tr key={index}>
              <td style={{ paddingLeft: `${1 + depth * 1.125}rem` }}>
                <div class={depth > 0 ? "sql-step below" : "sql-step"}>
                  <strong>{titleOf(node)}</strong> <code>{subjectOf(node)}</code>
                  {DETAILS.filter((name) => node[name]).map((name) => (
                    <small key={name}>
                      {name}:{" "}
                      <code>
                        {typeof node[name] === "number"
                          ? figure(node[name])
                          : [node[name]].flat().join(", ")}
                      </code>
                    </small>
                  ))}
                </div>
              </td>
              <td>{timed ? <ActualRows node={node} /> : figure(node["Plan Rows"])}</td>
              <td>
                {own.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 })}
                {timed && " ms"}
              </td>
              <td>
                <div class="sql-share">
                  <div style={{ width: `${100 * own / total}%` }} />
                </div>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function ActualRows({ node }: { node: PlanNode }): VNode {
  const [actual, expected, loops] = ["Actual Rows", "Plan Rows", "Actual Loops"].map((name) =>
    Number(node[name])
  ) as [number, number, number];
  if (loops === 0) return <small>never run</small>;
  // Fewer rows than expected is usual below a LIMIT.
  const misjudged = actual > MISJUDGED * Math.max(expected, 1);
  const estimate = `expected ${figure(expected)}`;
  return (
    <>
      {figure(actual)}
      {loops > 1 && ` × ${figure(loops)}`}
      <small>{misjudged ? <Badge tone="warn">{estimate}</Badge> : estimate}</small>
    </>
  );
}

/** `workers` is how many processes share this part of the plan, and so run its loops side by side. */
function stepsOf(node: PlanNode, timed: boolean, depth: number, workers: number): Step[] {
  const whole = (node: PlanNode, workers: number): number =>
    timed
      ? Number(node["Actual Total Time"]) * Number(node["Actual Loops"]) / workers
      : Number(node["Total Cost"]);
  const below = workers + Number(node["Workers Launched"] ?? 0);
  const children = node.Plans ?? [];
  const own = children.reduce((rest, child) => rest - whole(child, below), whole(node, workers));
  return [
    { node, depth, own: Math.max(own, 0) },
    ...children.flatMap((child) => stepsOf(child, timed, depth + 1, below)),
  ];
}

function titleOf(node: PlanNode): string {
  const type = node["Node Type"];
  if (type === "ModifyTable") return String(node.Operation);
  const join = node["Join Type"] && node["Join Type"] !== "Inner"
    ? ` (${String(node["Join Type"]).toLowerCase()})`
    : "";
  return `${node["Parallel Aware"] ? "Parallel " : ""}${
    STRATEGIES[String(node.Strategy)] ?? ""
  }${type}${join}`;
}

function subjectOf(node: PlanNode): string {
  const name = node["Relation Name"] ?? node["CTE Name"] ?? node["Function Name"];
  const parts = [
    name && `on ${name}`,
    name && node.Alias !== name && node.Alias,
    node["Index Name"] && `using ${node["Index Name"]}`,
    node["Subplan Name"] && `(${node["Subplan Name"]})`,
  ];
  return parts.filter(Boolean).join(" ");
}
