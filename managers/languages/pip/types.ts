import type { Context } from "fitout/sdk";

export interface Item {
  packages?: string;
  requirements?: string;
  venv?: string;
  python?: string;
}

/** The record that a receipt stores. A change has no `before` if the step created the package or environment. */
export type Recorded =
  | { kind: "package"; python: string; name: string; version: string; metadata: string }
  | { kind: "venv"; python: string; folder: string; seeded: string[] };

/** A new virtual environment that was populated in staging. */
export interface StagedVenv {
  directory: string;
  stage: string;
  /** The real path of the interpreter that created the environment. */
  interpreter: string;
  /** The packages that `venv` preinstalled. */
  seeded: string[];
}

export type PipContext = Context<StagedVenv[], Recorded>;
