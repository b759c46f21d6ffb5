import { encodeMark } from "./machine.ts";
import { KEEP_MARK, listProcesses, type ProcessEntry } from "../../../core/util/process-table.ts";
import type { ProcessId } from "../../../sdk/contract/proc.ts";

export interface ProcessRoots {
  marks: readonly string[];
  known: readonly (ProcessId & { critical?: boolean })[];
}

export const getProcessKey = ({ pid, started }: ProcessId) => `${pid} ${started}`;

/** Returns the ancestors of `entry` that are in `processes`, starting with its parent. */
export function listAncestors(entry: ProcessEntry, processes: readonly ProcessEntry[]): ProcessEntry[] {
  const parent = processes.find(({ pid }) => pid === entry.parent);
  const others = processes.filter((other) => other !== entry);
  return parent && parent !== entry ? [parent, ...listAncestors(parent, others)] : [];
}

/**
 * Returns a function that lists the running members of a process tree: processes with one of `marks`, descendants of a
 * member, and processes in a member's session. An orphaned process remains a member unless it has `KEEP_MARK`.
 */
export function createProcessTreeFilter({
  marks,
  known,
}: ProcessRoots): (processes?: ProcessEntry[]) => ProcessEntry[] {
  const encodedMarks = new Set(marks.map(encodeMark));
  const commands = new Set(known.map(getProcessKey));
  const members = new Set(commands);
  const sessions = new Set<number>();

  return (processes = listProcesses()) => {
    // When a script runs fitout, this process and its ancestors have the script's marks, so exclude them.
    const self = processes.find(({ pid }) => pid === process.pid);
    const selfAndAncestors = new Set(self ? [self, ...listAncestors(self, processes)] : []);
    const others = processes.filter((entry) => !selfAndAncestors.has(entry));
    const isMarked = (entry: ProcessEntry) =>
      encodedMarks.size > 0 && entry.marks()?.some((mark) => encodedMarks.has(mark));

    const tree = new Set(
      others.filter((entry) => members.has(getProcessKey(entry)) || sessions.has(entry.session) || isMarked(entry)),
    );
    for (const member of tree) {
      members.add(getProcessKey(member));
      if (member.session === member.pid) sessions.add(member.pid);
      for (const entry of others) if (entry.parent === member.pid || entry.session === member.pid) tree.add(entry);
    }
    const living = [...tree];
    const isExemptDaemon = (root: ProcessEntry) =>
      !commands.has(getProcessKey(root)) && root.marks()?.includes(KEEP_MARK);
    return living.filter((entry) => !isExemptDaemon(listAncestors(entry, living).at(-1) ?? entry));
  };
}
