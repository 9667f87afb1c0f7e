import { quoteName } from "../../server.ts";
import { slotOf, textOf } from "../batches.ts";
import { compare } from "../compare.ts";
import { type LiveTable, ownRows } from "../live/catalog.ts";
import type { Link } from "../live/links.ts";
import { readShape, stored } from "../live/shape.ts";
import type { Column, Pairs, TablePair } from "../pair.ts";
import { probe } from "../probe.ts";
import type { Conflict } from "../report.ts";
import { WORK } from "../scratch/database.ts";
import { loadRows } from "../scratch/load.ts";
import type { Workspace } from "../workspace.ts";
import { conflictsOf } from "./checks.ts";
import { isPicked, PICKED, setsColumns } from "./plan.ts";
import type { Selected } from "./selection.ts";

/** If the row `from` comes back, so does the row `to`. */
const EDGES = `${WORK}.edges`;

/**
 * Adds to the picked rows the missing rows that they refer to, or that refer to them. A table is
 * loaded only once it is reached, and then compared whole, so that one recursive query follows a
 * chain of any length.
 */
export class Relatives {
  /** For each table that is reached: which of its scratch rows have been compared. */
  readonly #compared: Map<TablePair, Selected>;
  /** For each link whose parents have been looked for: the child's rows for which they have. */
  readonly #followed = new Map<Link, Selected>();

  /** `reverted` has the columns that an update of each table may set. */
  constructor(
    private readonly work: Workspace,
    private readonly pairs: Pairs,
    private readonly links: readonly Link[],
    compared: ReadonlyMap<TablePair, Selected>,
    private readonly reverted: ReadonlyMap<TablePair, readonly Column[]>,
  ) {
    this.#compared = new Map(compared);
  }

  get reached(): TablePair[] {
    return [...this.#compared.keys()];
  }

  async addChildren(): Promise<void> {
    const { catalog } = this.work;
    /** For each link: the parent's rows for which it has been followed. A cycle may widen those. */
    const seen = new Map<Link, Selected | undefined>();
    const comparedOf = async ({ parent }: Link): Promise<Selected | undefined> =>
      this.#compared.get(await this.pairs.of(catalog.rootOf(parent)));
    await this.#withEdges(async () => {
      const parents = await this.#picking("insert");
      const links: Link[] = [];
      for (const link of this.links.filter(({ parent }) => parents.has(catalog.rootOf(parent)))) {
        if (seen.get(link) !== await comparedOf(link)) links.push(link);
      }
      const usable = links.filter(({ child }) => this.#inBackup(child));
      await this.#reach(usable.map(({ child }) => child));
      for (const link of links) seen.set(link, await comparedOf(link));
      for (const link of usable) {
        const [child, parent] = [await this.pairs.of(link.child), await this.pairs.of(link.parent)];
        await this.#addEdges(link, child, parent, "child", missingIn(child, "c"));
      }
      return links.length > 0;
    }, "child");
  }

  /** Gives the rows that would still refer to nothing. */
  async addParents(): Promise<Conflict[]> {
    /** How many rows of its child were picked when a link was last found to need nothing. */
    const cleared = new Map<Link, number>();
    await this.#withEdges(async () => {
      const children = await this.#picking();
      const needed: { link: Link; child: TablePair }[] = [];
      for (const link of this.links) {
        const count = children.get(link.child);
        if (count === undefined || cleared.get(link) === count) continue;
        const child = await this.pairs.of(link.child);
        if (this.#followed.get(link) === this.#compared.get(child)) continue;
        cleared.set(link, count);
        if (await this.#findDangling(link, child, isPicked(child))) needed.push({ link, child });
      }
      const usable = needed.filter(({ link }) => this.#inBackup(link.parent));
      await this.#reach(usable.map(({ link }) => link.parent));
      for (const { link, child } of usable) {
        await this.#findDangling(link, child, missingOrPicked(child, "b"));
        const dangles = `exists (select from ${danglingOf(link)} d where d.id = c.ctid)`;
        await this.#addEdges(link, child, await this.pairs.of(link.parent), "parent", dangles);
        this.#followed.set(link, this.#compared.get(child)!);
      }
      return needed.length > 0;
    }, "parent");
    return await this.#orphans([...cleared.keys()]);
  }

  /** Picks what the edges lead to, for as long as `extend` has more of them. */
  async #withEdges(
    extend: () => Promise<boolean>,
    why: "parent" | "child",
  ): Promise<void> {
    const { scratch } = this.work;
    await scratch.run(`
      drop table if exists ${EDGES};
      create unlogged table ${EDGES} (link int, from_t oid, from_id tid, to_t oid, to_id tid);
      create index on ${EDGES} (from_t, from_id)`);
    while (await extend()) {
      await scratch.run(`
        insert into ${PICKED}
        with recursive reached (t, id) as (
          select t, id from ${PICKED} where action = 'insert' or ${why === "parent"}
          union select e.* from reached, lateral (
            select to_t, to_id from ${EDGES} where (from_t, from_id) = (t, id) offset 0) e)
        select t, id, 'insert', '${why}' from reached r
        where not exists (select from ${PICKED} p where (p.t, p.id) = (r.t, r.id));
        analyze ${PICKED}`);
    }
  }

  /** How many rows are picked of each table that has any. */
  async #picking(action?: "insert"): Promise<Map<LiveTable, number>> {
    const rows = await this.work.scratch.query<{ t: number; count: number }>(`
      select t, count(*)::float8 from ${PICKED}
      where ${action ? `action = '${action}'` : "true"} group by t`);
    return new Map(rows.map(({ t, count }) => [this.work.catalog.get(t)!, count]));
  }

  #inBackup(table: LiveTable): boolean {
    const lack = this.pairs.lack(table);
    if (lack) this.work.warn(`No related row of ${table.label} can come back: ${lack}.`);
    return !lack;
  }

  /** Loads these tables, and finds all their missing rows. */
  async #reach(tables: readonly LiveTable[]): Promise<void> {
    const { catalog } = this.work;
    catalog.requireAllRows(tables.map((table) => catalog.rootOf(table)));
    const pairs = new Set<TablePair>();
    for (const table of tables) pairs.add(await this.pairs.of(table));
    await loadRows(this.work, [...pairs].map((pair) => ({ pair })));
    for (const pair of pairs) {
      const before = this.#compared.get(pair);
      if (before?.where === "true") continue;
      await compare(this.work, pair, { where: before?.rest ?? "true", columns: [] });
      this.#compared.set(pair, { where: "true", rest: "false" });
    }
  }

  /** Notes which of the rows `where` refer to what the live parent lacks. Tells if any does. */
  async #findDangling(link: Link, child: TablePair, where: string): Promise<boolean> {
    const { scratch, live, catalog } = this.work;
    const into = danglingOf(link);
    await scratch.run(`drop table if exists ${into}; create unlogged table ${into} (id tid)`);
    const columns = link.columns.flatMap((each) => child.column(each.child) ?? []);
    if (columns.length < link.columns.length) return false;
    if (!link.parent.readable) {
      this.work.warn(`The role may not read ${link.parent.label}, so no row of it can come back.`);
      return false;
    }
    catalog.requireAllRows([link.parent]);
    const shape = await readShape(live, catalog, link.parent);
    const matches = link.columns.map(({ parent, equals }, at) => {
      const column = shape.columns.find(({ name }) => name === parent)!;
      return `${stored("t", column)} ${equals} v.${slotOf(columns[at]!)}`;
    });
    const sets = setsColumns(child, this.reverted.get(child) ?? [], columns);
    await probe(this.work, child, {
      where: `${where} and ${child.cameFrom("b", link.followedOn)} and ${sets}`,
      columns,
      into,
      doing: `looking in ${link.parent.label} for the parents of`,
      ask: (rows) => `
        select v.id from ${rows}
        where pg_catalog.num_nulls(${columns.map((column) => `v.${slotOf(column)}`)}) = 0
          and not exists (
            select from ${ownRows(link.parent)} t where ${matches.join(" and ")} offset 0)`,
    });
    return await scratch.value(`select exists (select from ${into})`);
  }

  /** Joins the backup's rows `c` that meet `children` with their missing parents `p`. */
  async #addEdges(
    link: Link,
    child: TablePair,
    parent: TablePair,
    towards: "parent" | "child",
    children: string,
  ): Promise<void> {
    const { scratch } = this.work;
    if (!link.columns.every((each) => child.column(each.child) && parent.column(each.parent))) {
      return;
    }
    await scratch.run(`delete from ${EDGES} where link = ${link.number}`);
    const ends = [`${child.table.oid}, c.ctid`, `${parent.table.oid}, p.ctid`];
    const join = (form: (value: string) => string): Promise<unknown> => {
      const matches = link.columns.map((each) =>
        `${form(`c.${quoteName(each.child)}`)} = ${form(`p.${quoteName(each.parent)}`)}`
      );
      return scratch.query(`
        insert into ${EDGES} select ${link.number}, ${
        towards === "parent" ? ends : ends.toReversed()
      }
        from ${child.rows} c join ${parent.rows} p on ${matches.join(" and ")}
        where ${children} and ${child.cameFrom("c", link.followedOn)}
          and ${parent.cameFrom("p", [link.parent])} and ${missingOrPicked(parent, "p")}`);
    };
    // The two sides may have come with types or collations that do not go together.
    if (await scratch.objection(() => join((value) => value))) await join(textOf);
    await scratch.run(`analyze ${EDGES}`);
  }

  async #orphans(links: readonly Link[]): Promise<Conflict[]> {
    const conflicts: Conflict[] = [];
    for (const link of links) {
      const child = await this.pairs.of(link.child);
      const columns = link.columns.flatMap((each) => child.column(each.child) ?? []);
      conflicts.push(
        ...await conflictsOf(this.work, child, {
          columns,
          from: `join ${danglingOf(link)} d on d.id = b.ctid`,
          where: `${isPicked(child)} and ${child.cameFrom("b", link.enforcedOn)} and not exists (
            select from ${EDGES} e where e.link = ${link.number} and e.from_id = b.ctid)`,
          reason: (values) =>
            `its ${values} refers to a row that ${link.parent.label} lacks and that cannot come ` +
            `back from this backup (${link.name})`,
        }),
      );
    }
    return conflicts;
  }
}

function danglingOf({ number }: Link): string {
  return `${WORK}.dangling_${number}`;
}

function missingIn({ state }: TablePair, alias: string): string {
  return `exists (select from ${state} s where s.id = ${alias}.ctid and s.status = 'missing')`;
}

/** A value that an update gives back to a parent serves as well as a parent that is inserted. */
function missingOrPicked({ state, table }: TablePair, alias: string): string {
  return `${alias}.ctid in (select id from ${state} where status = 'missing'
    union all select id from ${PICKED} where t = ${table.oid})`;
}
