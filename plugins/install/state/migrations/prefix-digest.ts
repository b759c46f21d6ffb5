// Recovers the `--prefix` value for receipts that store only a digest of that value.
import path from "node:path";
import { realPath } from "../../../../core/util/real-path.ts";
import type { Receipt } from "../service.ts";
import { collectStrings } from "../../manifest/canonical.ts";
import { createUsedPin } from "../../engine/plan/pins.ts";
import type { Scope } from "../../engine/context/scope.ts";

/**
 * Returns the prefix that matches `digest`, by testing the ancestors of each path in `receipt`.
 * Release 0.1.0 stored only the digest of the prefix.
 */
export function recoverPrefix({ engine, ledger }: Scope, receipt: Receipt, digest: string): string | undefined {
  const { home } = engine.c9;
  const realHome = realPath(home);
  const components = receipt.needs.flatMap((id) => [...(ledger().get(id)?.receipts.values() ?? [])]);
  const visited = new Set<string>();
  for (const { claims, changes } of [receipt, ...components]) {
    // Symlinks are resolved in claim paths but not in the prefix, so also test the paths with the unresolved `home`.
    const paths = collectStrings([claims, changes]).flatMap((text) => [text, text.replace(realHome, () => home)]);
    for (let candidate of paths.filter((text) => path.isAbsolute(text))) {
      for (; !visited.has(candidate); candidate = path.dirname(candidate)) {
        if (createUsedPin("--prefix", candidate).value === digest) return candidate;
        visited.add(candidate);
      }
    }
  }
  return undefined;
}
