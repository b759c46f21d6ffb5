import fs from "node:fs";
import type { Change, Problem } from "fitout/sdk";
import type { Recorded } from "./types.ts";

/**
 * Returns a message that describes the problem with `recorded`, or `undefined` if the record is intact. The Python
 * versions are parsed from the paths of the interpreter and of site-packages.
 */
function findRecordProblem(recorded: Recorded): string | undefined {
  if (!fs.existsSync(recorded.python)) return `the Python interpreter ${recorded.python} is missing`;
  if (recorded.kind === "venv") return undefined;
  // The path `recorded.metadata` includes the version, so the path exists only if that version is installed.
  if (!fs.existsSync(recorded.metadata)) return `version ${recorded.version} is not installed`;
  const installedVersion = /\/python\/?(\d+\.\d+)\/(lib\/python\/)?site-packages\/[^/]*$/i.exec(recorded.metadata)?.[1];
  const currentVersion = /\/python(\d+\.\d+)$/.exec(fs.realpathSync(recorded.python))?.[1];
  return installedVersion && currentVersion && installedVersion !== currentVersion
    ? `installed for Python ${installedVersion}, but the interpreter is now ${currentVersion}`
    : undefined;
}

export function checkPackages(changes: Change<Recorded>[]): Problem[] {
  return changes.flatMap(({ label, after }): Problem[] => {
    const detail = findRecordProblem(after);
    return detail ? [{ kind: "absent", subject: label, detail }] : [];
  });
}
