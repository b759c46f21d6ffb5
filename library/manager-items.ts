// The item type of each built-in manager, for programs that build task trees.
import type { BashItem } from "../managers/bash/types.ts";
import type { EnvironmentItem } from "../managers/environment/index.ts";
import type { AbsentItem } from "../managers/files/absent.ts";
import type { ArchiveItem } from "../managers/files/archives/index.ts";
import type { BlockItem } from "../managers/files/edits/block/index.ts";
import type { GitConfigItem } from "../managers/files/edits/git-config/index.ts";
import type { JsonItem } from "../managers/files/edits/json/index.ts";
import type { FileItem } from "../managers/files/file/index.ts";
import type { FolderItem } from "../managers/files/folder.ts";
import type { GitItem } from "../managers/files/git/types.ts";
import type { SymlinkItem } from "../managers/files/symlink/index.ts";
import type { GithubItem } from "../managers/tools/github/item.ts";
import type { CargoItem } from "../managers/languages/cargo/index.ts";
import type { GoItem } from "../managers/languages/go/index.ts";
import type { Item as NpmGlobalItem } from "../managers/languages/npm-g/item.ts";
import type { Item as NpmItem } from "../managers/languages/npm/requests.ts";
import type { Item as PipItem } from "../managers/languages/pip/types.ts";
import type { ToolItem } from "../managers/tools/tool/item.ts";
import type { VscodeItem } from "../managers/vscode/item.ts";
import type { Manifest, TaskOptions } from "../plugins/install/engine/types.ts";
import type { CheckedTree, ManagerItems } from "../sdk/contract/tree.ts";

type SystemManager =
  | ("apt" | "ubuntu" | "debian")
  | ("yum" | "dnf" | "centos" | "rhel" | "fedora")
  | ("brew" | "darwin" | "osx")
  | ("pacman" | "zypper" | "apk");

declare module "../sdk/contract/tree.ts" {
  interface ManagerItems extends Record<SystemManager, string> {
    npm: string | NpmItem;
    "npm-g": string | NpmGlobalItem;
    pip: string | PipItem;
    gem: string | { packages: string; home?: string };
    go: string | GoItem;
    cargo: string | CargoItem;
    "tar.gz": ArchiveItem;
    zip: ArchiveItem;
    symlink: SymlinkItem;
    file: FileItem;
    folder: FolderItem;
    absent: AbsentItem;
    block: BlockItem;
    json: JsonItem;
    git: GitItem;
    "git-config": GitConfigItem;
    environment: EnvironmentItem;
    bash: BashItem;
    message: string;
    tool: ToolItem;
    github: GithubItem;
    vscode: VscodeItem;
    autopackage: string | { source?: string; url?: string | string[]; sha256?: string; prefix?: string };
  }
}

/** A manifest with type-checked task trees. Use this type in a `satisfies CheckedManifest` expression. */
export interface CheckedManifest extends Manifest {
  tasks: (TaskOptions & { install: CheckedTree })[];
}

export type { CheckedTree, ManagerItems };
