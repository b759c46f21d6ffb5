import fs from "node:fs";
import path from "node:path";
import { unzipSync, type Zippable, zipSync } from "fflate";
import { decodeText, FitoutError, listFilesRecursively, stat } from "fitout/sdk";
import { z } from "zod";

const MANIFEST = "extension/package.json";
const manifestSchema = z.object({ publisher: z.string(), name: z.string(), version: z.string() });
const UNIX = 3;

export function readVsixIdentity(file: string, displayName: string): { id: string; version: string } {
  try {
    const bytes = unzipSync(fs.readFileSync(file), { filter: ({ name }) => name === MANIFEST })[MANIFEST];
    const { publisher, name, version } = manifestSchema.parse(JSON.parse(decodeText(Buffer.from(bytes!), MANIFEST)));
    return { id: `${publisher}.${name}`.toLowerCase(), version };
  } catch (cause) {
    if (!fs.existsSync(file)) throw new FitoutError("ENOENT", `the extension file does not exist: ${file}`);
    throw new FitoutError("EARCHIVE", `${displayName} is not an extension: it has no valid ${MANIFEST}`, { cause });
  }
}

/** Writes the installed extension in `directory` to `target` as a `.vsix`. */
export function packExtension(directory: string, target: string): void {
  const entries: Zippable = {};
  for (const file of listFilesRecursively(directory)) {
    const stats = stat(path.join(directory, file));
    if (!stats?.isFile()) continue;
    entries[`extension/${file}`] = [fs.readFileSync(path.join(directory, file)), { os: UNIX, attrs: stats.mode << 16 }];
  }
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.writeFileSync(target, zipSync(entries, { level: 0 }));
}
