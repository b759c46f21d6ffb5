import { collectOutput, startProcess } from "./child.ts";
import { type Machine, type CommandEnvironment, findExecutable } from "./machine.ts";

/** The program that runs a command as root. */
export interface Elevator {
  name: "sudo" | "doas";
  file: string;
  /** Whether the program supports a SUDO_ASKPASS helper. */
  hasAskpass: boolean;
}

/** Returns the path of the real sudo. In a nested run, PATH resolves to the wrapper, so FITOUT_SUDO has precedence. */
export function findRealSudo({ env, cwd }: CommandEnvironment): string | undefined {
  const file = env.FITOUT_SUDO ?? findExecutable("sudo", env, cwd);
  return file?.endsWith("/through-doas/sudo") ? undefined : file;
}

/** Returns the output of `sudo -V`, or an empty string if the exit code is not 0. */
async function querySudoVersion(sudo: string, { env }: CommandEnvironment): Promise<string> {
  const { exitCode, stdout, stderr } = await collectOutput(
    await startProcess(sudo, ["-V"], { env, cwd: "/", buffer: true, input: "" }),
  );
  return exitCode === 0 ? stdout + stderr : "";
}

export async function findElevator(
  { sudoVersions }: Machine,
  environment: CommandEnvironment,
): Promise<Elevator | undefined> {
  const sudo = findRealSudo(environment);
  if (sudo && !sudoVersions.has(sudo))
    sudoVersions.set(
      sudo,
      querySudoVersion(sudo, environment).catch(() => ""),
    );
  const version = sudo ? await sudoVersions.get(sudo)! : "";
  // A sudo without `-V` is a shim for doas, such as Alpine's, and lacks the required options.
  const doas = !version && findExecutable("doas", environment.env, environment.cwd);
  if (doas) return { name: "doas", file: doas, hasAskpass: false };
  // sudo-rs added -A in 0.2.11.
  return sudo
    ? { name: "sudo", file: sudo, hasAskpass: !/^sudo-rs 0\.(1\.\d+|2\.(\d|10))\b/.test(version) }
    : undefined;
}
