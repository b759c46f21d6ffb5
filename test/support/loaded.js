import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

/** Returns the dist/ chunks and libraries that a process loaded. `coverageDirectory` was its NODE_V8_COVERAGE. */
export function readLoadedCode(coverageDirectory) {
  const scripts = fs
    .readdirSync(coverageDirectory)
    .flatMap((name) => JSON.parse(fs.readFileSync(path.join(coverageDirectory, name))).result);
  const chunks = scripts.map(({ url }) => url).filter((url) => /\/dist\/.*\.mjs$/.test(url));
  const sources = chunks.flatMap((url) => JSON.parse(fs.readFileSync(`${fileURLToPath(url)}.map`)).sources);
  const libraries = sources.flatMap((source) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(source)?.[1] ?? []);
  return { chunks, libraries: [...new Set(libraries)].sort() };
}
