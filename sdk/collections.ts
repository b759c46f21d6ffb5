/** Returns `value`, a single item or a list of items, as an array. Returns an empty array for `undefined`. */
export const toArray = <Item>(value: Item | readonly Item[] | undefined) => [value ?? []].flat() as Item[];

/** Groups `items` by the result of `getKey`, like `Map.groupBy`, which Node 20 lacks. */
export function groupBy<Item>(items: readonly Item[], getKey: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) groups.set(getKey(item), [...(groups.get(getKey(item)) ?? []), item]);
  return groups;
}
