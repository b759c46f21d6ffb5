import path from "node:path";
import type { Loader } from "../host/types.ts";
import { ModuleGraph } from "./graph.ts";
import type { InjectedModules } from "./packages.ts";
import { findFile } from "./resolve.ts";

export async function loadModule(target: string, injectedModules: InjectedModules): ReturnType<Loader["load"]> {
  const file = findFile(path.resolve(target)) ?? path.resolve(target);
  const graph = new ModuleGraph(injectedModules);
  try {
    const exports = await graph.loadEntryFile(file);
    const namedExports = Object(exports) as Record<string, unknown>;
    return { main: namedExports.__esModule ? namedExports.default : exports, exports: namedExports };
  } catch (thrown) {
    throw graph.toLoadError(thrown, file);
  }
}
