import fs from "node:fs";
import type { Change, Problem } from "fitout/sdk";

/**
 * Returns a problem for each record in `changes` whose `node` executable is missing, as after an editor update.
 * The engine verifies the claimed files separately.
 */
export function checkLaunchers(changes: Change<{ node?: string }>[]): Problem[] {
  return changes.flatMap(({ after: { node } }) =>
    node === undefined || fs.existsSync(node) ? [] : { kind: "missing", subject: node },
  );
}
