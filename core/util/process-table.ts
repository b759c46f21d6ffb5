import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { getBootId } from "./boot-id.ts";

export const MARKS_VARIABLE = "FITOUT_MARKS";
/** The process marker that `keepDaemons` sets. Its value cannot collide with an encoded marker. */
export const KEEP_MARK = "+keep";

export interface ProcessEntry {
  pid: number;
  /** The start time, which distinguishes processes that reuse a `pid`. */
  started: string;
  parent: number;
  /** The session ID, or the process group ID on a system without /proc. */
  session: number;
  name: string;
  /** Returns the markers in `MARKS_VARIABLE`, or `undefined` during an exec, when argv and environ are both empty. */
  marks(): string[] | undefined;
  args(): string[];
  blocksTerm(): boolean;
}

const SIGTERM_BIT = 1 << 14;
const KERNEL_THREAD_FLAG = 0x200000;
const EXEC_TIMEOUT_MS = 200;
const hasProc = process.platform === "linux";

export function getProcessIdentity(pid: number): Pick<ProcessEntry, "pid" | "started"> | undefined {
  if (!Number.isInteger(pid) || pid <= 0) return undefined;
  const entry = hasProc ? readProcEntry(pid, getBootId()) : readPsEntries(["-p", String(pid)])[0];
  return entry && { pid, started: entry.started };
}

/** Lists all processes, except zombies. */
export function listProcesses(): ProcessEntry[] {
  if (!hasProc) return readPsEntries(["-ax"]);
  const boot = getBootId();
  return fs.readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) && readProcEntry(Number(name), boot)) || []);
}

/** Lists all processes except zombies. If a process is in an exec, waits up to `EXEC_TIMEOUT_MS` for its markers. */
export function listProcessesWithMarks(): Promise<ProcessEntry[]> {
  return Promise.all(
    listProcesses().map(async (entry) => {
      let marks = entry.marks();
      for (const deadline = performance.now() + EXEC_TIMEOUT_MS; !marks && performance.now() < deadline;) {
        await sleep(1);
        marks = entry.marks();
      }
      return { ...entry, marks: () => marks };
    }),
  );
}

/** Reads `/proc/<file>`. Returns "" if the process has exited or access is denied. */
function readProcFile(file: string): string {
  try {
    return fs.readFileSync(`/proc/${file}`, "latin1");
  } catch {
    return "";
  }
}

/** Returns the markers in `environ`. Adds `KEEP_MARK` for a process that a Debian maintainer script started. */
function parseMarks(environ: string): string[] {
  const marks = new RegExp(`(?:^|\0)${MARKS_VARIABLE}=([^\0]*)`).exec(environ)?.[1]?.split(" ") ?? [];
  return `\0${environ}`.includes("\0DPKG_MAINTSCRIPT_PACKAGE=") ? [...marks, KEEP_MARK] : marks;
}

function readMarks(pid: number): string[] | undefined {
  const environ = readProcFile(`${pid}/environ`);
  if (environ) return parseMarks(environ);
  if (!readProcFile(`${pid}/cmdline`) && readProcEntry(pid, "")) return undefined;
  // An exec may have completed since the first read.
  return parseMarks(readProcFile(`${pid}/environ`));
}

/** Parses `/proc/<pid>/stat`. Start times are relative to boot, so `started` is prefixed with the `boot` ID. */
function readProcEntry(pid: number, boot: string): ProcessEntry | undefined {
  const stat = readProcFile(`${pid}/stat`);
  const nameEnd = stat.lastIndexOf(")");
  const fields = stat.slice(nameEnd + 2).split(" ");
  if (!stat || fields[0] === "Z" || fields[0] === "X") return undefined;
  return {
    pid,
    started: `${boot}-${fields[19]}`,
    parent: Number(fields[1]),
    session: Number(fields[3]),
    name: stat.slice(stat.indexOf("(") + 1, nameEnd),
    marks: () => (Number(fields[6]) & KERNEL_THREAD_FLAG ? [] : readMarks(pid)),
    args: () => readProcFile(`${pid}/cmdline`).split("\0"),
    blocksTerm: () => (Number(fields[29]) & SIGTERM_BIT) !== 0,
  };
}

/**
 * Runs `ps` with the arguments `selection`, and returns the parsed entries. Uses `spawnSync` instead of execa, because
 * the caller `getProcessIdentity` is synchronous and is called even in runs that change nothing.
 */
function readPsEntries(selection: string[]): ProcessEntry[] {
  const { stdout } = process
    .getBuiltinModule("node:child_process")
    .spawnSync("/bin/ps", [...selection, "-Eww", "-o", "pid=,ppid=,pgid=,state=,lstart=,command="], {
      encoding: "utf8",
      env: { LC_ALL: "C", TZ: "UTC" },
      maxBuffer: Infinity,
    });
  return parsePsOutput(stdout ?? "");
}

/**
 * Parses `text`, the output of BSD `ps -E`, in which a process's environment follows its space-separated
 * arguments.
 */
export function parsePsOutput(text: string): ProcessEntry[] {
  return text.split("\n").flatMap((line) => {
    const [pid, parent, group, state, ...rest] = line.trim().split(/\s+/);
    if (!state || state.startsWith("Z")) return [];
    const args = rest.slice(5);
    const marksIndex = args.findIndex((arg) => arg.startsWith(`${MARKS_VARIABLE}=`));
    return {
      pid: Number(pid),
      started: rest.slice(0, 5).join(" "),
      parent: Number(parent),
      session: Number(group),
      name: args[0]?.split("/").pop() ?? "",
      marks: () => (marksIndex < 0 ? [] : args.slice(marksIndex).map((arg) => arg.replace(`${MARKS_VARIABLE}=`, ""))),
      args: () => args,
      blocksTerm: () => false,
    };
  });
}
