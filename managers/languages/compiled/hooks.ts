import path from "node:path";
import type { Context, IndexConfiguration, ManagerDefinition, PrepareContext, ReadContext } from "fitout/sdk";

/** The exact version that an item resolves to, as stored in lockfiles and receipts. */
export type Release = {
  version: string;
  /** The commit hash. Set only for a crate from a git repository. */
  commit?: string;
  /** The hash of a Go module's source. */
  sum?: string;
};

export interface CompiledItem {
  /** The output directory for executables. Default: `bin` in the install prefix. */
  bin?: string;
}

/** The package that an item requests. */
export interface Request {
  name: string;
  /** The name with the requested version and source. The resolved release is reused while `spec` is unchanged. */
  spec: string;
  /** The directory of a local package, as written in the installer. */
  directory?: string;
}

/** The compiler-specific operations. A `release` parameter is `undefined` if the item is not resolved yet. */
export interface Toolchain<Item> {
  parseRequest(item: Item): Request;
  getIndexConfiguration(item: Item, context: PrepareContext): IndexConfiguration;
  /** Returns the latest release that satisfies `item`. */
  resolveLatestRelease(item: Item, context: PrepareContext): Promise<Release>;
  /** Builds the executables into `<stage>/bin`, and returns the release that was built. */
  buildExecutables(item: Item, release: Release | undefined, stage: string, context: PrepareContext): Promise<Release>;
  /** Writes the sources that `buildExecutables` would download into `directory`. */
  vendorSources(item: Item, release: Release | undefined, directory: string, context: PrepareContext): Promise<void>;
}

export type BuildRecord = { spec: string; release: Release };
export type StagedBuild = BuildRecord & { commands: string };
export type CompiledContext = Context<StagedBuild, BuildRecord>;

export const isLocalPath = (specifier: string) => /^(\.\.?|~)?\/|^\.\.?$/.test(specifier);

export const getBinDirectory = ({ bin }: CompiledItem, context: ReadContext) =>
  bin ? context.resolve(bin) : path.join(context.installPrefix, "bin");

/** Returns the manager hooks that `go` and `cargo` share. `load` imports the manager's `Toolchain` module. */
export function createCompiledHooks<Item extends CompiledItem>(
  /** The field that the string shorthand of an item sets. */
  mainField: keyof Item,
  load: () => Promise<{ default: Toolchain<Item> }>,
): Omit<ManagerDefinition<Item, StagedBuild, BuildRecord>, "name"> {
  const loadSteps = () => import("./steps.ts");
  const loadToolchain = async () => (await load()).default;
  return {
    writtenPaths: () => [],
    indexConfiguration: async (item, context) => (await loadToolchain()).getIndexConfiguration(item, context),
    prepare: async (item, context) => (await loadSteps()).buildCommands(await loadToolchain(), item, context),
    execute: async (item, context) => (await loadSteps()).installCommands(item, context),
    needsPin: (item) => !isLocalPath(item[mainField] as string),
    async isAtPin(item, pin, context) {
      const { spec } = (await loadToolchain()).parseRequest(
        (typeof item === "string" ? { [mainField]: item } : item) as Item,
      );
      return (await loadSteps()).isAtPin(spec, pin as Release, context);
    },
    pin: async (item, context) => (await loadSteps()).resolvePin(await loadToolchain(), item, context),
    outdated: async (item, context) => (await loadSteps()).listOutdatedPackages(await loadToolchain(), item, context),
    vendor: async (item, directory, context) =>
      (await loadToolchain()).vendorSources(item, context.pin(item) as Release | undefined, directory, context),
    // The record stores only the release. The engine checks and removes the executables as tracked files.
    check: () => [],
    revert() {},
  };
}
