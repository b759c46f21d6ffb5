/** A path, or a file or directory entry with an explicit `name`. */
export type PackageFile =
  | string
  | {
      /** The extraction path, relative to the temporary directory. */
      name: string;
      body?: NodeJS.ReadableStream | Uint8Array | { toString(): string };
      location?: string;
      type?: "file" | "directory";
    };

export interface PackageOptions {
  /** The accepted Node.js versions, as exact versions or semver ranges. The default is the range fitout supports. */
  nodeVersions?: readonly string[];
  /** The name of the temporary directory that a run creates in its cwd. The default is `temporaryPackageFolder`. */
  tempDir?: string;
  /** The URL of the mirror from which the script downloads Node.js if Node.js is not installed. */
  nodeMirror?: string;
  /** If `true`, the script embeds the running Node.js binary and its copy of npm. */
  withNode?: boolean;
}
