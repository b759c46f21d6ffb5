// Defines the format of manager ids in receipts and journals.
import { qualifyName } from "../../../../core/util/built-in-names.ts";

/**
 * The built-in managers whose stored id has no `fitout:` prefix.
 * The set must not change, because existing receipts use these ids. Manager names are not affected.
 */
const UNQUALIFIED_IDS = new Set([
  ...["apt", "yum", "brew", "npm", "npm-g", "pip", "gem"],
  ...["tar.gz", "zip", "symlink", "bash", "message", "autopackage"],
]);

export const getBuiltInId = (name: string) => (UNQUALIFIED_IDS.has(name) ? name : qualifyName(name));

/** Returns the id of a plugin manager whose `name` equals a loaded built-in's id. Other managers use `name` as id. */
export const getShadowingId = (name: string) => qualifyName(`plugin:${name}`);
