import type { ReadContext } from "fitout/sdk";

export type Machine = Pick<ReadContext, "platform" | "arch" | "libc">;

const SYSTEMS: Record<string, string[]> = { unix: ["linux", "darwin"], mac: ["darwin"], win: ["win32"] };

/** Returns whether any entry of `targets`, of the form `os[_arch[_libc]]`, matches `machine`. */
export function matchesTarget(targets: string | readonly string[], machine: Machine): boolean {
  return [targets].flat().some((target) => {
    const [system = "", arch, libc] = target.split("_");
    const systems = Object.hasOwn(SYSTEMS, system) ? SYSTEMS[system]! : [system];
    return (
      systems.includes(machine.platform) &&
      (arch === undefined || arch.replace(/^x86$/, "ia32").replace(/^armv[67]l?$/, "arm") === machine.arch) &&
      (libc === undefined || libc === (machine.libc === "musl" ? "musl" : "gnu"))
    );
  });
}

export function formatMachine({ platform, arch, libc }: Machine): string {
  return `${platform}-${arch}${libc === "musl" ? "-musl" : ""}`;
}
