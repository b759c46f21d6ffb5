import fs from "node:fs";
import path from "node:path";
import { FitoutError, type ReadContext } from "fitout/sdk";
import type { CommandLine, PackageTool, SystemContext, PackageRequest } from "../shared/package-tool.ts";
import { ENGLISH_LOCALE_ENV, splitOnWhitespace } from "../shared/queries.ts";
import { toRpmLabel, rpm } from "../shared/rpm.ts";

const isGroupRequest = ({ spec }: PackageRequest) => spec.startsWith("@");

/**
 * Returns the available front end's `command`, and the implementation of that command as `kind`.
 * `kind` may differ from `command`, because dnf may be a symlink to microdnf, and microdnf may be a symlink to dnf 5.
 */
function detectFrontEnd(context: ReadContext): { command: string; kind: "dnf" | "microdnf" | "yum" } {
  const command = ["dnf", "microdnf"].find((name) => context.which(name)) ?? "yum";
  const file = context.which(command);
  const realName = file ? path.basename(fs.realpathSync(file)) : command;
  return {
    command,
    kind: realName === "microdnf" ? realName : command === "yum" && !realName.startsWith("dnf") ? "yum" : "dnf",
  };
}

function buildYumCommand(context: ReadContext, answer: "-y" | "--assumeno", ...args: string[]): CommandLine {
  const { command, kind } = detectFrontEnd(context);
  return [command, [answer, ...(kind === "microdnf" ? [] : ["--setopt=exit_on_lock=True"]), ...args], {}];
}

/**
 * Returns a map from group name to group ID if `requests` name a group and the front end is dnf 5,
 * which requires IDs.
 */
async function resolveGroupIds(requests: PackageRequest[], context: ReadContext): Promise<Map<string, string>> {
  const queryFrontEnd = async (...args: string[]) =>
    (await context.query(detectFrontEnd(context).command, args, { env: ENGLISH_LOCALE_ENV })).stdout;
  if (!requests.some(({ spec }) => /^@.*[A-Z ]/.test(spec)) || !(await queryFrontEnd("--version")).startsWith("dnf5"))
    return new Map();
  const rows = (await queryFrontEnd("group", "list", "--hidden")).matchAll(/^(\S+) +(.*?) +(?:yes|no) *$/gm);
  return new Map([...rows].map(([, id, name]) => [`@${name!.toLowerCase()}`, `@${id}`]));
}

async function buildInstallArgs(
  requests: PackageRequest[],
  context: SystemContext,
  canRemove: boolean,
): Promise<string[]> {
  const { kind } = detectFrontEnd(context);
  if (kind === "microdnf" && context.offline)
    throw new FitoutError(
      "EOFFLINE",
      `microdnf cannot install ${requests.map(({ spec }) => spec).join(", ")} with --offline: cache-only mode is not supported`,
    );
  const file = requests.find((request) => request.file)?.file;
  if (kind === "microdnf" && file) {
    throw new FitoutError("EPACKAGE", `microdnf cannot install a package file, such as ${file}`, {
      hint: 'Install "dnf" in an earlier task.',
    });
  }
  // By default, yum skips an unknown package name and exits with 0.
  const flags = { dnf: ["--setopt=strict=True"], yum: ["--setopt=skip_missing_names_on_install=False"], microdnf: [] }[
    kind
  ] as string[];
  if (context.options.recommends === false) flags.push("--setopt=install_weak_deps=0");
  if (context.offline) flags.push("--cacheonly");
  const ids = await resolveGroupIds(requests, context);
  const targets = requests.map(({ spec, file }) => file ?? ids.get(spec.toLowerCase()) ?? toRpmLabel(spec));
  return [...flags, "install", ...(canRemove && kind === "dnf" ? ["--allowerasing"] : []), ...targets];
}

/** Returns the packages that the transaction table in `output` removes, excluding version changes. */
function parseRemovals(output: string): string[] {
  const removed: string[] = [];
  const added = new Set<string>();
  for (const [, title = "", rows = ""] of output.matchAll(/^([A-Z][\w /]*):\n((?: .*\n)+)/gm)) {
    for (const [, replaced, label = ""] of rows.matchAll(/^ (?: +(replacing) +)?(\S+)/gm)) {
      // Front ends print `name`, `name.arch` or `name-version-release.arch`.
      const name = label.replace(
        /(-\d[^-]*-[^-]+)?\.(noarch|x86_64|i\d86|aarch64|arm\w+|ppc64\w*|s390x?|riscv64)$/,
        "",
      );
      if (replaced || title.startsWith("Removing")) removed.push(name);
      else added.add(name);
    }
  }
  return removed.filter((name) => !added.has(name));
}

const yum: PackageTool = {
  ...rpm,
  name: "yum",
  privileged: true,
  sources: ["/etc/yum.repos.d"],
  lockedPattern:
    /(?:already locked by|another copy is running as pid) (?<pid>\d+)|can't create transaction lock.*temporarily|Failed to obtain rpm transaction lock|Waiting for a lock on/,
  waitingPattern: /Waiting for a lock on the system repository/,
  stalePattern:
    /No match for argument|^No package .* available|No package matches|nothing provides|Error downloading|Failed to download/m,
  errorPattern:
    /^([Ee]rror:? \S|No match for|No package|(sudo|doas): |Sorry, |\s+- \w|\s+file .* conflicts)|is not in the sudoers/,

  /** Returns the `requests` that are not installed. Groups are assumed to be installed: rpm cannot query groups. */
  findMissingPackages: (requests, context) =>
    rpm.findMissingPackages(
      requests.filter((request) => !isGroupRequest(request)),
      context,
    ),

  selectPackagesToInstall: async (requests, context) => [
    ...(await yum.findMissingPackages(requests, context)),
    ...requests.filter(isGroupRequest),
  ],

  /**
   * Returns the names of the user-installed packages. Returns `[]` for yum and microdnf, which cannot
   * list such packages.
   */
  async listExplicitPackages(context) {
    const { command, kind } = detectFrontEnd(context);
    const args = ["--quiet", "--disablerepo=*", "repoquery", "--userinstalled", "--queryformat=%{name}\\n"];
    return kind === "dnf" ? splitOnWhitespace((await context.query(command, args)).stdout) : [];
  },

  /**
   * Returns the dry-run command for `requests`. A dry run is required: no flag prevents replacing
   * obsoleted packages.
   */
  buildDryRunCommand: async (requests, context) =>
    buildYumCommand(context, "--assumeno", ...(await buildInstallArgs(requests, context, true))),

  parseRemovals,

  buildInstallCommands: async (requests, context, canRemove) => [
    buildYumCommand(context, "-y", ...(await buildInstallArgs(requests, context, canRemove))),
  ],

  buildDowngradeCommand(requests, context) {
    const pinned = requests.filter(({ spec }) => /=|-\d/.test(spec)).map(({ spec, file }) => file ?? toRpmLabel(spec));
    return pinned.length > 0 && detectFrontEnd(context).kind === "yum"
      ? buildYumCommand(context, "-y", "downgrade", ...pinned)
      : undefined;
  },

  buildRefreshCommand: (context) =>
    buildYumCommand(context, "-y", "clean", detectFrontEnd(context).kind === "microdnf" ? "all" : "expire-cache"),
};

export default yum;
