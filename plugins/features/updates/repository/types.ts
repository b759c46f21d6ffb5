export type PackageType = "autopackage" | "deb" | "rpm" | "exec" | "src";

export interface PackageMirror {
  /** An absolute URL. */
  url: string;
  weight: number;
}

export interface Package {
  type: PackageType;
  /** The package revision, which distinguishes builds of the same software version. */
  revision: string;
  size?: number;
  md5?: string;
  sha256?: string;
  /** The download locations. The array contains at least one mirror. */
  mirrors: PackageMirror[];
  line: number;
}

/** A parsed `<valid>` element, which specifies a condition that the installed program must satisfy. */
export interface Condition {
  type: string;
  from?: string;
  to?: string;
  for?: string;
}

/** The fields shared by releases, messages and repository URL changes (`RepositoryMove`). */
export interface RepositoryEntry {
  id: string;
  /** The date in the format YYYY-MM-DD. */
  date?: string;
  keywords: string[];
  summary: string;
  text: string;
  conditions: Condition[];
  line: number;
}

export interface ProgramRelease extends RepositoryEntry {
  version: string;
  displayVersion?: string;
  interface?: string;
  packages: Package[];
}

export interface RepositoryMove extends RepositoryEntry {
  url: string;
}

export interface ProgramInfo {
  id?: string;
  shortName?: string;
  fullName?: string;
  description?: string;
  url?: string;
  keywords?: string[];
}

/** A warning about a skipped or invalid element in the repository file. */
export interface RepositoryWarning {
  line: number;
  text: string;
}

export interface LuauRepository {
  program: ProgramInfo;
  releases: ProgramRelease[];
  messages: RepositoryEntry[];
  moves: RepositoryMove[];
  warnings: RepositoryWarning[];
}
