import type { Catalog, LiveTable } from "./catalog.ts";
import type { LiveDatabase } from "./database.ts";
import { operatorSyntax } from "./shape.ts";

/** A foreign key, or the same one on several partitions. */
export interface Link {
  readonly number: number;
  readonly name: string;
  /** The table at the top of the partition tree whose rows refer. */
  readonly child: LiveTable;
  /** The tables or partitions that have the constraint. */
  readonly enforcedOn: readonly LiveTable[];
  /** Those whose rows are taken to refer: all partitions, unless some refer to another table. */
  readonly followedOn: readonly LiveTable[];
  /** It may be a partition. */
  readonly parent: LiveTable;
  readonly columns: readonly { child: string; parent: string; equals: string }[];
  /** Such as CASCADE, if an update of the parent changes the rows that refer to it. */
  readonly onUpdate: string | null;
}

interface Constraint extends Pick<Link, "name" | "columns" | "onUpdate"> {
  readonly on: number;
  readonly to: number;
}

export async function readLinks(live: LiveDatabase, catalog: Catalog): Promise<Link[]> {
  const nameOf = (table: string, number: string): string =>
    `(select attname from pg_attribute where (attrelid, attnum) = (${table}, ${number}))`;
  const constraints = await live.inspect<Constraint>(`
    select conname as name, conrelid::int8 as "on", confrelid::int8 as "to",
      case confupdtype when 'c' then 'CASCADE' when 'n' then 'SET NULL' when 'd' then 'SET DEFAULT'
        end as "onUpdate",
      (select json_agg(json_build_object(
          'child', ${nameOf("conrelid", "conkey[place]")},
          'parent', ${nameOf("confrelid", "confkey[place]")},
          'equals', ${operatorSyntax("conpfeqop[place]")}) order by place)
        from generate_subscripts(conkey, 1) place) as columns
    from pg_constraint c
    where contype = 'f' and conparentid = 0 and to_jsonb(c) ->> 'conenforced' is distinct from 'false'
    order by conrelid, conname`);
  const known = constraints.filter(({ on, to }) => catalog.get(on) && catalog.get(to));
  const byColumns = Map.groupBy(
    known,
    ({ on, columns }) => JSON.stringify([catalog.get(on)!.root, columns.map(({ child }) => child)]),
  );
  const links: Link[] = [];
  for (const alike of byColumns.values()) {
    const byParent = Map.groupBy(alike, ({ to, columns }) => JSON.stringify([to, columns]));
    for (const same of byParent.values()) {
      const { name, to, columns, onUpdate } = same[0]!;
      const enforcedOn = same.map(({ on }) => catalog.get(on)!);
      const child = catalog.rootOf(enforcedOn[0]!);
      const followedOn = byParent.size === 1 ? [child] : enforcedOn;
      const parent = catalog.get(to)!;
      const number = links.length;
      links.push({ number, name, child, enforcedOn, followedOn, parent, columns, onUpdate });
    }
  }
  return links;
}
