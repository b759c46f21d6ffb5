// In YAML, a step without its dash becomes a branch of the previous step, and runs only if that step fails.
import { isObject } from "../../../core/util/json-file.ts";
import { collectStrings } from "./canonical.ts";
import { collectSteps, type Branch } from "./tree.ts";

const FETCH_COMMAND = /\b(curl|wget|git clone|mkdir)\b/;

const getRawItems = ({ node }: Branch) => collectSteps(node).flatMap(({ items }) => items.map(({ raw }) => raw));

const getTargets = (branch: Branch) =>
  getRawItems(branch).flatMap((item) =>
    isObject(item) && typeof item.target === "string" ? item.target.replace(/^\.\/|\/$/g, "") : [],
  );

/** Returns whether `text` contains `target`, or a path inside `target`, as a separate token. */
const containsPathToken = (text: string, target: string) =>
  text.split(/[\s"'=;&|]+/).some((token, index, tokens) => {
    const file = token.replace(/^\.\//, "");
    return (
      file.startsWith(`${target}/`) ||
      (file === target && (tokens.length === 1 || /^(cd|-C|\+x)$/.test(tokens[index - 1] ?? "")))
    );
  });

function isLikelyNextStep(earlier: Branch, later: Branch): boolean {
  const [earlierTargets, laterTargets] = [getTargets(earlier), getTargets(later)];
  if (
    later.node.type !== "steps" ||
    !later.node.manager ||
    laterTargets.some((target) => earlierTargets.includes(target))
  )
    return false;
  const texts = collectStrings(getRawItems(later)).filter(
    (text) => !laterTargets.includes(text) && !FETCH_COMMAND.test(text),
  );
  if (earlierTargets.some((target) => texts.some((text) => containsPathToken(text, target)))) return true;
  // A nested tree is intentional, and an unknown manager may be an alternative way to apply the same configuration.
  const { configures = false } = later.node.manager.definition.syntax ?? {};
  return configures && earlier.node.type === "steps" && earlier.node.manager !== undefined;
}

/** Returns a `[later, earlier]` pair for each of `branches` that was probably intended as a sequential step. */
export function findMissingDashes(branches: readonly Branch[]): [later: Branch, earlier: Branch][] {
  return branches.flatMap((later, index) => {
    const earlier = branches[index - 1];
    return earlier && isLikelyNextStep(earlier, later) ? [[later, earlier]] : [];
  });
}
