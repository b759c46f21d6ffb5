import type { ReadContext } from "fitout/sdk";

const PREFIXES = ["/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew"];

/** Returns the path of `brew` on PATH or under `PREFIXES`. A newly installed Homebrew is not on PATH yet. */
export function findBrew(context: ReadContext): string | undefined {
  return context.which("brew") ?? PREFIXES.map((prefix) => context.which(`${prefix}/bin/brew`)).find(Boolean);
}
