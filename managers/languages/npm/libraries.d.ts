// Declarations for the subset of npm's libraries that fitout uses, since those packages ship no types.

declare module "ini" {
  export function decode(text: string): Record<string, string | boolean | null | (string | boolean | null)[]>;
}

declare module "npm-pick-manifest" {
  export default function pickManifest<Manifest>(
    packument: { versions?: Record<string, Manifest> },
    range: string,
    options: object,
  ): Manifest;
}

declare module "@npmcli/arborist" {
  export interface Node {
    readonly location: string;
    readonly path: string;
    readonly packageName: string;
    readonly version: string;
    readonly resolved: string | null;
    readonly integrity: string | null;
    readonly package: { bundleDependencies?: string[]; license?: unknown; hasInstallScript?: boolean };
    readonly parent: Node | null;
    readonly children: Map<string, Node>;
    readonly inventory: Map<string, Node>;
    readonly errors: Error[];
    readonly isRoot: boolean;
    readonly isLink: boolean;
    readonly inDepBundle: boolean;
    readonly hasShrinkwrap: boolean;
    readonly optional: boolean;
    /** Whether the package is kept in the lockfile but not installed. */
    inert: boolean;
    shouldOmit(kinds: Set<string>): boolean;
  }

  export default class Arborist {
    constructor(options: object);
    buildIdealTree(options: { add: string[]; rm: string[] }): Promise<Node>;
    loadActual(options?: { root: Node; ignoreMissing: boolean }): Promise<Node>;
    loadVirtual(options: { root: Node; subtreeOnly: boolean }): Promise<Node>;
    reify(options: { save: boolean }): Promise<Node>;
  }
}

declare module "@npmcli/arborist/lib/optional-set.js" {
  import type { Node } from "@npmcli/arborist";
  /** Returns the optional package `node`, the dependents of `node`, and the dependencies that no other package uses. */
  export default function optionalSet(node: Node): Set<Node>;
}

declare module "@npmcli/package-json" {
  export default class PackageJson {
    static normalize(directory: string): Promise<{ content: object }>;
  }
}

declare module "npm-packlist" {
  import type { Node } from "@npmcli/arborist";
  export default function packlist(tree: Node): Promise<string[]>;
}
