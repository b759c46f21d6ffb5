import os from "node:os";
import path from "node:path";

/** Placeholder for a missing home directory. It cannot be created, so only operations on the home directory fail. */
export const NO_HOME = "/HOME-is-not-set";

/** Returns the absolute home directory. A container's user may have neither HOME nor an entry in /etc/passwd. */
export function getHomeDirectory(env: Readonly<Record<string, string | undefined>>): string {
  try {
    return path.resolve(env.HOME || os.homedir() || os.userInfo().homedir);
  } catch {
    return process.getuid?.() === 0 ? "/root" : NO_HOME;
  }
}

/** Returns the XDG user configuration directory: `env.XDG_CONFIG_HOME`, or else `.config` in `home`. */
export function getConfigHome({
  env,
  home,
}: {
  env: Readonly<Record<string, string | undefined>>;
  home: string;
}): string {
  return env.XDG_CONFIG_HOME || path.join(home, ".config");
}
