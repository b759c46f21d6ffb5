// Defines the protocol between the user process and the root process. The protocol uses no files, because a non-root
// user could replace them.
import type { ErrorJson } from "../../../core/util/errors.ts";
import type { InstallEvent, InstallOptions, Source, UninstallResult } from "../../install/engine/types.ts";
import type { Input, RecordedChange } from "../../install/state/service.ts";
import type { Entry } from "../../../sdk/contract/state.ts";
import type { Lock } from "../lockfile/types.ts";

export interface InstallRequest {
  action: "install";
  /** The source whose manifest contains only the delegated task. `id` identifies the installation in root's state. */
  source: Source & { id: string };
  options: Pick<InstallOptions, "force" | "prune" | "offline" | "locked" | "prefix" | "upgrade" | "yes">;
  /** The directory that `~` expands to. */
  home: string;
  env: Record<string, string>;
  /** The secret values, which must not be printed or stored. */
  secrets: string[];
  pins?: { lock: Lock; stores?: readonly string[]; vendored: Record<string, string | undefined> };
}

/** A request to the root process. `since` is the start time, in milliseconds, of the task being rolled back. */
export type Request =
  | InstallRequest
  | {
      action: "uninstall";
      ids: string[];
      home?: string;
      env?: Record<string, string>;
      packages?: boolean;
      force?: boolean;
      since?: number;
    }
  /** Rolls back a session that was killed. */
  | { action: "recover"; since?: number };

/** The files and changes that a root task installed, which the user process verifies without sudo. */
export interface InstalledState {
  files: [path: string, entry: Entry][];
  /** The files that other tasks own and that this task edited, each paired with its entry after the edit. */
  editedFiles?: InstalledState["files"];
  /** The timestamp of root's latest receipt, in milliseconds. Undefined in records that release 0.1.0 wrote. */
  recordedAt?: number;
  changes: RecordedChange[];
  /** The local input files of the task. */
  inputs: Omit<Input, "stamp" | "digest">[];
  /** The steps that cannot be undone. */
  permanent: string[];
  /** Whether the task fell back to a branch that installs nothing. */
  usedPlaceholder?: boolean;
}

export type Reply =
  | { event: InstallEvent }
  | { installed: InstalledState; changed: boolean }
  | { uninstalled: Omit<UninstallResult, "name"> }
  | { error: ErrorJson };

/** The prefix of each base64 reply line. The prefix distinguishes replies from the output of sudo and plugins. */
const REPLY_PREFIX = "fitout-root-reply ";

export const encodeReply = (reply: Reply) =>
  `${REPLY_PREFIX}${Buffer.from(JSON.stringify(reply)).toString("base64")}\n`;

/** Returns a function that parses chunks of the stream, passing replies to `onReply` and other text to `onOutput`. */
export function createReplyParser(
  onReply: (reply: Reply) => void,
  onOutput: (text: string) => void,
): (text: string) => void {
  let partialLine = "";
  return (text) => {
    if (!text.includes("\n")) return void (partialLine += text);
    const lines = (partialLine + text).split("\n");
    partialLine = lines.pop()!;
    for (const line of lines) {
      const [output, encoded] = line.split(REPLY_PREFIX);
      if (output) onOutput(`${output}\n`);
      if (encoded) onReply(JSON.parse(Buffer.from(encoded, "base64").toString()) as Reply);
    }
  };
}
