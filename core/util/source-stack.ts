import fs from "node:fs";
import { SourceMap, type SourceMapPayload } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { isWithin } from "./file-system.ts";
import { packageRoot } from "./package-files.ts";

/**
 * Maps the frames of `stack` that are in dist/ to source locations. Node's `--enable-source-maps` does the
 * same, but reads a map for every file that is loaded, even in a run without an error.
 */
export function applySourceMaps(stack: string): string {
  return stack.replace(/(file:\/\/\S+\.mjs):(\d+):(\d+)/g, (frame, url: string, line: string, column: string) => {
    try {
      const file = fileURLToPath(url);
      if (!isWithin(file, path.join(packageRoot, "dist"))) return frame;
      const map = new SourceMap(JSON.parse(fs.readFileSync(`${file}.map`, "utf8")) as SourceMapPayload);
      const origin = map.findOrigin(Number(line), Number(column));
      if (!("fileName" in origin)) return frame;
      return `${path.resolve(path.dirname(file), origin.fileName)}:${origin.lineNumber}:${origin.columnNumber}`;
    } catch {
      // Bundles omit the source maps.
      return frame;
    }
  });
}
