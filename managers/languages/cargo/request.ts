import type { Environment, PrepareContext } from "fitout/sdk";
import { isLocalPath, type Release, type Request } from "../compiled/hooks.ts";
import { createPackageError } from "../shared/package-error.ts";
import type { CargoItem } from "./index.ts";

export function parseRequest({ crate, git, tag, branch, rev }: CargoItem): Request {
  if (isLocalPath(crate)) return { name: crate, spec: crate, directory: crate };
  // Strip credentials from the URL, because `spec` is stored in the receipt.
  const source = git && `from ${git.replace(/\/\/[^/]*@/, "//")}`;
  return { name: crate.split("@")[0]!, spec: [crate, source, tag, branch, rev].filter(Boolean).join(" ") };
}

/** Returns the crate's source as key-value pairs. Each key is both a `cargo install` flag and a dependency field. */
export function getSourceFields({ crate, git, tag, branch, rev }: CargoItem, release?: Release): [string, string][] {
  const requested = release?.version ?? crate.split("@")[1] ?? "latest";
  // In Cargo.toml a bare version is a caret range, so prefix it with "=". "=1.2" matches every 1.2.x.
  const version = requested === "latest" ? "*" : requested.replace(/^(?=\d[^*]*$)/, "=");
  const fields = !git ? { version } : release?.commit ? { git, rev: release.commit } : { git, tag, branch, rev };
  return Object.entries(fields).filter((field): field is [string, string] => field[1] !== undefined);
}

/** Returns a `Release` with `version` and, if `source` has the form `git+<url>#<commit>`, the commit hash. */
export const parseRelease = (version: string, source: string): Release => ({
  version,
  commit: /^git\+.*#(\w+)$/.exec(source)?.[1],
});

export const getCargoEnvironment = ({ offline }: PrepareContext): Environment => ({
  GIT_TERMINAL_PROMPT: "0",
  CARGO_TERM_COLOR: "never",
  // In quiet mode, `cargo vendor` does not print the source configuration that a bundle requires.
  CARGO_TERM_QUIET: "false",
  ...(offline && { CARGO_NET_OFFLINE: "true" }),
});

/** Runs cargo with `args` and returns its stdout. `cwd` is `/`, so that no project's configuration applies. */
export async function queryCargo(args: string[], item: CargoItem, context: PrepareContext): Promise<string> {
  const { exitCode, stdout, stderr } = await context.query("cargo", args, {
    cwd: "/",
    env: getCargoEnvironment(context),
  });
  if (exitCode === 0) return stdout;
  throw createPackageError("ECARGO", "cargo could not fetch the crate", [{ specifier: item.crate }], stderr);
}
