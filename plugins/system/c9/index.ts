import path from "node:path";
import { definePlugin } from "../../../core/host/define-plugin.ts";
import { getHomeDirectory } from "../../../core/util/home.ts";
import { checkPathExpansion } from "../../../core/util/unexpanded-path.ts";
import { readLimits } from "./limits.ts";
import { readDistro, readLibc } from "./linux.ts";
import type { Environment, WorkspaceOptions } from "../../../sdk/contract/c9.ts";

export default definePlugin({
  consumes: ["Plugin"],
  provides: ["c9"],
  setup({ Plugin }, options: WorkspaceOptions) {
    const baseEnv = options.env ?? process.env;
    const cwd = path.resolve(options.cwd ?? ".");
    const userHome = getHomeDirectory(baseEnv);
    const home = options.home ? path.resolve(options.home) : userHome;
    // Make HOME absolute, because a relative HOME would resolve differently in each command's working directory.
    const env: Environment = Object.freeze({
      ...baseEnv,
      ...(baseEnv.HOME && !path.isAbsolute(baseEnv.HOME) && { HOME: userHome }),
    });
    function resolvePath(file: string, base = cwd): string {
      const toAbsolute = (name: string) =>
        path.resolve(
          base,
          name.replace(/^~(?=$|\/)/, () => home),
        );
      // Skip the check if `file` is absolute: it may be the result of an earlier call or of a directory listing.
      const error = path.isAbsolute(file) ? undefined : checkPathExpansion(file, toAbsolute);
      if (error) throw error;
      return toAbsolute(file);
    }

    // The XDG specification says to ignore a relative path.
    const resolveXdgDirectory = (directory: string | undefined, fallback: string) =>
      path.join(directory && path.isAbsolute(directory) ? directory : path.join(userHome, fallback), "fitout");

    let libc: ReturnType<typeof readLibc>;
    let distro: readonly string[] | undefined;
    const c9 = new Plugin<object>("fitout", []).freezePublicAPI({
      home,
      platform: process.platform,
      arch: process.arch,
      get libc() {
        return (libc ??= readLibc());
      },
      get distro() {
        return (distro ??= Object.freeze(readDistro()));
      },
      debug: options.debug ?? false,
      cwd,
      env,
      stateFolder: env.FITOUT_HOME
        ? resolvePath(env.FITOUT_HOME)
        : resolveXdgDirectory(env.XDG_STATE_HOME, ".local/state"),
      cacheFolder: resolveXdgDirectory(env.XDG_CACHE_HOME, ".cache"),
      limits: Object.freeze(readLimits(env, options.limits)),
      resolve: resolvePath,
    });
    return { c9 };
  },
});
