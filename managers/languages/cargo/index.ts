import { defineManager } from "fitout/sdk";
import { createCompiledHooks, isLocalPath } from "../compiled/hooks.ts";
import { findProjectRoot } from "../compiled/project-root.ts";

export interface CargoItem {
  /** The crate to install, as `name@version` or as the path of a local directory. */
  crate: string;
  /** The output directory for executables. Default: `bin` in the install prefix. */
  bin?: string;
  features?: string[];
  /** Whether to pass `--locked`, which builds with the crate's Cargo.lock. Default: true. */
  locked?: boolean;
  /** The URL of the crate's git repository. One of `tag`, `branch` and `rev` selects the revision. */
  git?: string;
  tag?: string;
  branch?: string;
  rev?: string;
}

const REMOTE_CRATE = /^[A-Za-z_][\w-]*(@(latest|[\d^~=<>*][\w.+^~=<>*, -]*))?$/;

const createCrateFiles = (name: string, code: string) => ({
  [`${name}/Cargo.toml`]: `[package]\nname = "${name}"\nversion = "1.0.0"\nedition = "2021"\n`,
  [`${name}/src/main.rs`]: code,
});

export const examples = {
  task: "./hello",
  failing: "./broken",
  invalid: "--force",
  files: { ...createCrateFiles("hello", "fn main() {}\n"), ...createCrateFiles("broken", "fn main( {}\n") },
  ignore: [".cargo"],
};

export default defineManager({
  name: "cargo",
  syntax: { fields: { bin: "outputPath" }, strictVars: true },
  description: "Builds Rust commands",
  schema(z) {
    const optionalString = z.string().min(1).optional();
    const message = 'expected a crate such as "ripgrep@14.1.0", or a directory such as "./tool"';
    const crate = z.string().refine((specifier) => isLocalPath(specifier) || REMOTE_CRATE.test(specifier), message);
    const features = z.array(z.string().min(1)).optional();
    const source = { git: optionalString, tag: optionalString, branch: optionalString, rev: optionalString };
    return z.preprocess(
      (item) => (typeof item === "string" ? { crate: item } : item),
      z
        .strictObject({ crate, bin: optionalString, features, locked: z.boolean().optional(), ...source })
        .refine(
          ({ git, crate }) => !git || /^[\w-]+$/.test(crate),
          '"crate" must be a name without a version or path when "git" is set',
        )
        .refine(
          ({ git, tag, branch, rev }) => [tag, branch, rev].filter(Boolean).length <= (git ? 1 : 0),
          'at most one of "tag", "branch" and "rev" may be set, and each requires "git"',
        ),
    );
  },
  isAvailable: (context) => context.which("cargo") !== undefined,
  describe: (item) => item.crate,
  inputs: ({ crate }, context) =>
    isLocalPath(crate) ? [findProjectRoot(context.resolve(crate), "Cargo.toml", /^\[workspace[\].]/m) ?? crate] : [],
  targets: async (item, context) => (await import("./targets.ts")).listTargets(item, context),
  ...createCompiledHooks<CargoItem>("crate", () => import("./toolchain.ts")),
});
