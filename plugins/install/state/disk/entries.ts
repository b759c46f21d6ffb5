import { readEntry } from "../../../../core/storage/entries.ts";
import type { Inventory } from "../../../../sdk/contract/state.ts";
import { listDirectory } from "./calls.ts";

export { getMode, isSameEntry, readEntry } from "../../../../core/storage/entries.ts";

export function readInventory(
  directory: string,
  prefix = "",
  excludedPaths: readonly string[] = [],
  inventory: Inventory = [],
): Inventory {
  for (const name of listDirectory(directory)) {
    const entry = excludedPaths.includes(`${directory}/${name}`) ? undefined : readEntry(`${directory}/${name}`);
    if (entry) inventory.push([prefix + name, entry]);
    if (entry?.type === "folder") readInventory(`${directory}/${name}`, `${prefix}${name}/`, excludedPaths, inventory);
  }
  return inventory;
}
