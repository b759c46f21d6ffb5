import config from "../config.json" with { type: "json" };
import type { Loader } from "../core/host/types.ts";
import { loadModule } from "../core/loader/index.ts";
import { InjectedModules } from "../core/loader/packages.ts";
import { packageManifest } from "../core/util/package-files.ts";
import * as fitout from "./index.ts";

const importZod = () => import("zod");

/**
 * Plugins and installers always import the running fitout. They import fitout's zod unless they install their own.
 */
const injectedModules = new InjectedModules(
  { fitout, "fitout/config.json": config, "fitout/package.json": packageManifest },
  {
    "fitout/sdk": () => import("../sdk/index.ts"),
    "fitout/testing": () => import("./testing.ts"),
    "fitout/incremental": () => import("./incremental.ts").then(unwrapDefaultExport),
    "fitout/incremental-maker": () => import("./incremental-maker.ts").then(unwrapDefaultExport),
    "fitout/installer-maker": () => import("./installer-maker.ts").then(unwrapDefaultExport),
    zod: importZod,
    "zod/v4": importZod,
  },
);

/** Returns `entry.default` if `entry` has a default export, as `require` does. Otherwise returns `entry`. */
function unwrapDefaultExport(entry: object): unknown {
  return "default" in entry ? entry.default : entry;
}

export const loadWithInjectedModules: Loader["load"] = (file) => loadModule(file, injectedModules);
