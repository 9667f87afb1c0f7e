import type { RowCounts } from "../catalog/model.ts";
import type { Entity } from "../schema/model.ts";
import type { Members, OperationPlan, Rows } from "./plan.ts";

/** Any node of a plan, as far as this file looks at it. */
interface Node {
  readonly kind: string;
  readonly members?: Members<Node>;
  readonly rows?: Rows;
  readonly limit?: number;
  readonly size?: number;
  readonly relation?: Rows["relation"];
  readonly result?: Node;
}

/**
 * Estimates how many rows an operation would repeat: those of lists below a step to a parent, as
 * in album → tracks → album → tracks. Other lists cannot outgrow their tables. The estimate errs
 * low, because the statement also counts its rows as it runs: a filter, a view or row security is
 * taken to leave one row.
 */
export function repeatedRows(plan: OperationPlan, counts: RowCounts, maxRows: number): number {
  const countOf = ({ table }: Entity): number => counts[table?.oid ?? 0] ?? 1;

  const fanOut = ({ entity, relation, where }: Rows, limit: number): number => {
    const parents = relation ? Math.max(countOf(relation.from), 1) : 1;
    const average = Math.min(countOf(entity) / parents, limit);
    return where !== undefined || entity.table?.rowSecurity ? Math.min(average, 1) : average;
  };

  const below = (members: Members<Node>, rows: number, repeating: boolean): number =>
    members.reduce((sum, [, member]) => sum + visit(member, rows, repeating), 0);

  const visit = (node: Node, rows: number, repeating: boolean): number => {
    if (node.result) return below(node.result.members ?? [], rows, repeating);
    if (node.kind !== "list" && node.kind !== "connection") {
      return below(node.members ?? [], rows, repeating || node.relation?.toParent === true);
    }
    const own = rows * fanOut(node.rows!, node.limit ?? node.size ?? maxRows);
    return (repeating ? own : 0) + below(node.members!, own, repeating);
  };

  return below(plan.members, 1, false);
}
