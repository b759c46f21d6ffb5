import fs from "node:fs";
import path from "node:path";

/** Returns `start` or its nearest ancestor that contains a file `name` whose text matches `pattern`. */
export function findProjectRoot(start: string, name: string, pattern = /^/): string | undefined {
  const file = path.join(start, name);
  if (fs.existsSync(file) && pattern.test(fs.readFileSync(file, "utf8"))) return start;
  return path.dirname(start) === start ? undefined : findProjectRoot(path.dirname(start), name, pattern);
}
