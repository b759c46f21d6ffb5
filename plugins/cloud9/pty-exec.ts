import { FitoutError } from "../../core/util/errors.ts";
import type { Services } from "../../core/host/types.ts";
import type { Installer } from "./types.ts";

export function createPtyExec({ proc, c9 }: Pick<Services, "proc" | "c9">): Installer["ptyExec"] {
  return ({ name = "the script", code, args = [], cwd, bash = "bash" }, onData, callback) => {
    proc.pty(bash, { args: ["-c", code, ...args], cwd: cwd && c9.resolve(cwd) }, (error, pty) => {
      if (error || !pty) return callback(error);
      pty.on("data", (chunk) => onData?.(chunk, pty));
      pty.on("exit", (exitCode, signal) => {
        if (signal) callback(new FitoutError("ESIGNAL", `${name} was killed by ${signal}`));
        else if (exitCode !== 0) callback(new FitoutError("EEXIT", `${name} failed with exit code ${exitCode}`));
        else callback();
      });
    });
  };
}
