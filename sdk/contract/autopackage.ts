// The `autopackage` service, which the Autopackage manager provides and the `updates` plugin consumes.
import type { Owner, PluginApi } from "../../core/host/types.ts";
import type { Command, Invocation } from "./cli.ts";
import type { Context } from "./context.ts";

/** A package's metadata. The component with the id `autopackage:<rootName>` stores this record as its `metadata`. */
export type PackageRecord = {
  kind: "autopackage";
  /** The root name without a version, such as `@example.org/app`. */
  rootName: string;
  shortName: string;
  displayName: string;
  summary?: string;
  version: string;
  /** The revision of the packaging. The default is "1". */
  packageVersion: string;
  /** The version of the interface that the package provides. The default is "0.0". */
  interfaceVersion: string;
  /** The architecture names, such as `x86_64`. The list is empty for an architecture-independent package. */
  architectures: string[];
  /** The value of the `URL` key in the package metadata. */
  url?: string;
  /** The value of the `Repository` key in the package metadata. */
  repository?: string;
};

/** A dependency. At most one of `interface`, `exact` and `atLeast` is set. If all are unset, any version matches. */
export type Requirement = {
  /** The root name without a version. */
  rootName: string;
  interface?: string;
  exact?: string;
  atLeast?: string;
};

export interface RetrievalRequest extends Requirement {
  /** The repository URLs in search order: from `registerRepository`, the skeleton, and then the requiring package. */
  repositories: readonly string[];
}

/**
 * Resolves to the path of a package file for `request`, or to `undefined` if no package is found. If the retriever
 * throws, the search continues and the error message is added to the report of missing dependencies.
 */
export type Retriever = (request: RetrievalRequest, context: Context) => Promise<string | undefined>;

export interface BuiltPackage extends PackageRecord {
  file: string;
  size: number;
  sha256: string;
  /** An ISO 8601 timestamp, taken from SOURCE_DATE_EPOCH if that is set. */
  builtAt: string;
}

/** Adds flags and a post-build hook to `fitout package build`. */
export interface BuildExtension {
  flags?: Command["flags"];
  /** Called before the build starts. Throws if the flags are invalid. */
  check?(invocation: Invocation): void | Promise<void>;
  /** Called after the build. Returns lines to append to the text report. */
  built(result: BuiltPackage, invocation: Invocation): Promise<string[] | void>;
}

/** The `autopackage` service. */
export interface Autopackage extends PluginApi {
  /** Registers `retriever`. Retrievers run in order if a dependency is not in the installing package's directory. */
  addRetriever(retriever: Retriever, owner: Owner): void;
  retrievers(): Retriever[];
  extendBuild(extension: BuildExtension, owner: Owner): void;
  buildExtensions(): BuildExtension[];
  /** Reads and validates a package file, without running its code. */
  inspect(file: string): Promise<PackageRecord>;
  /** Returns a negative number if version `a` is older than `b`, a positive number if newer, and 0 if equal. */
  compareVersions(a: string, b: string): number;
  /** Returns whether `provided` has the same major version as `required`, and an equal or higher minor version. */
  satisfiesInterface(provided: string, required: string): boolean;
}

export type InstalledAutopackage = PackageRecord & {
  prefix: string;
  /** The checksum of the package file. */
  sha256: string;
  /** The package's dependencies on other Autopackages. */
  requires: Requirement[];
};

declare module "../../core/host/types.ts" {
  interface Services {
    autopackage: Autopackage;
  }
}
