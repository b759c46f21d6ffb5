import type { ReadContext } from "fitout/sdk";
import type { ScriptedPackage } from "../npm/script-policy.ts";
import type { Item as NpmItem } from "../npm/requests.ts";

/** The data in a receipt: either the packages with blocked install scripts, or the content IDs of a package's tree. */
export type Recorded = ScriptedPackage[] | { name: string; contentIds: string[] };

export interface Item extends NpmItem {
  prefix?: string;
}

export const getPrefix = ({ prefix }: Item, context: ReadContext) =>
  prefix === undefined ? context.installPrefix : context.resolve(prefix);
