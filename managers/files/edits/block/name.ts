import { type ClaimedPart, type ReadContext, sha256 } from "fitout/sdk";
import type { BlockItem } from "./index.ts";

/** Replaces the sequences in `name` that would terminate the marker's line or its comment. */
export const sanitizeName = (name: string) => name.replace(/\s+|\*\/|--+/g, " ").trim();

export const terminateLines = (content: string) => content.replace(/(?<=[^\n])$/, "\n");

/**
 * Returns the marker name for an `item` that has no `name`. The name is independent of the task index, the step index
 * and the host. A name from `claimedParts` is reused, so that an updated block replaces the previous version in place.
 */
export function chooseBlockName(item: BlockItem, context: ReadContext, claimedParts: readonly ClaimedPart[]): string {
  const { installer, task, isTaskNamed, items } = context.origin;
  const content = terminateLines(item.content);
  const siblings = (items as BlockItem[]).filter(
    ({ target }) => context.resolve(target) === context.resolve(item.target),
  );
  const getName = ({ address: partPath }: ClaimedPart) => partPath[0]!;
  const isClaimedBy = (owner: ClaimedPart["owner"], name: string) =>
    claimedParts.some((part) => part.owner === owner && getName(part) === name);

  const previous = claimedParts.filter((part) => {
    const name = getName(part);
    const isExplicit = siblings.some((sibling) => sibling.name !== undefined && sanitizeName(sibling.name) === name);
    return part.owner === "previous" && !isClaimedBy("current", name) && !isExplicit;
  });
  const isOutdated = (part: ClaimedPart) =>
    !isClaimedBy("other", getName(part)) &&
    !siblings.some((sibling) => part.hasContent(terminateLines(sibling.content)));
  const inherited = previous.find((part) => part.hasContent(content)) ?? previous.find(isOutdated);
  if (inherited) return getName(inherited);

  const plainName = sanitizeName(`${installer}: ${task}`);
  const isOnlyBlock = isTaskNamed && siblings.filter(({ name }) => name === undefined).length <= 1;
  if (isOnlyBlock && !claimedParts.some((part) => getName(part) === plainName)) return plainName;
  // An existing block with the same digest in its name may have been updated since, so rehash on a collision.
  for (let digest = sha256(content); ; digest = sha256(digest)) {
    const name = `${plainName} [${digest.slice(0, 8)}]`;
    if (claimedParts.every((part) => getName(part) !== name || part.hasContent(content))) return name;
  }
}
