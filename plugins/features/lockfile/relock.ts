import fs from "node:fs";
import path from "node:path";
import type { Services } from "../../../core/host/types.ts";
import type { LoadedInstaller } from "../../install/engine/types.ts";
import { resolveLock } from "./resolve.ts";
import type { Lock, ResolveOptions } from "./types.ts";

/** Returns a new lock that covers `installer` and the installers and platforms listed in `options.previous`. */
export async function regenerateLock(
  { c9, engine }: Pick<Services, "c9" | "engine">,
  installer: LoadedInstaller,
  options: ResolveOptions,
): Promise<Lock> {
  const { folder: directory, file } = installer.source;
  const { previous } = options;
  const siblings: LoadedInstaller[] = [];
  try {
    for (const siblingFile of previous?.installers.map((name) => path.resolve(directory, name)) ?? []) {
      if (siblingFile !== file && fs.existsSync(siblingFile)) siblings.push(await engine.open(siblingFile));
    }
    const platforms = [`${c9.platform}-${c9.arch}`, ...(previous?.platforms ?? []), ...options.platforms];
    return await resolveLock([installer, ...siblings], c9.home, { ...options, platforms });
  } finally {
    for (const sibling of siblings) sibling.close();
  }
}
