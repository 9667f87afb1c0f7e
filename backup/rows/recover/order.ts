/** Tables that must be written together, since their rows may refer to each other. */
export interface Group<Item> {
  readonly items: readonly Item[];
  readonly cyclic: boolean;
}

/** The strongly connected components (Tarjan's), each after those that it depends on. */
export function inDependencyOrder<Item>(
  items: readonly Item[],
  dependenciesOf: (item: Item) => readonly Item[],
): Group<Item>[] {
  const groups: Group<Item>[] = [];
  const stack: Item[] = [];
  const placed = new Set<Item>();
  /** Gives the lowest place on the stack that `item` leads back to. */
  const visit = (item: Item): number => {
    if (placed.has(item)) return Infinity;
    if (stack.includes(item)) return stack.indexOf(item);
    const place = stack.push(item) - 1;
    const lowest = Math.min(...dependenciesOf(item).map(visit));
    if (lowest < place) return lowest;
    const members = stack.splice(place);
    for (const member of members) placed.add(member);
    groups.push({ items: members, cyclic: lowest === place });
    return Infinity;
  };
  items.forEach(visit);
  return groups;
}
