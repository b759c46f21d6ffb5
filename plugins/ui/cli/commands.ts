import { qualifyName } from "../../../core/util/built-in-names.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Installable, RunOptions } from "../../install/engine/types.ts";
import { resolveCommands, getOptionKey, toOption, createUsageError } from "./arguments.ts";
import type { CliState } from "./command-run.ts";
import { SELECTION_FLAGS, parseInstallOptions, YES_FLAG } from "./install-flags.ts";
import { createManifestCommands } from "./manifest-commands.ts";
import { writeText } from "./printer.ts";
import { createTrustCommand } from "./trust.ts";
import type { Command, Flag, Invocation } from "../../../sdk/contract/cli.ts";

/** Returns the built-in and plugin commands that are invocable with `positionals`. See `resolveCommands`. */
export function listCommands(state: CliState, positionals: readonly string[] = []): Command[] {
  const builtIns = createBuiltInCommands(state).map((command) => ({ ...command, name: qualifyName(command.name) }));
  return resolveCommands([...builtIns, ...state.commands], positionals);
}

function createBuiltInCommands(state: CliState): Command[] {
  const { engine, frontends, targets } = state;
  const importReports = () => import("./reports.ts");
  const toRunOptions = ({ signal, terminal, report }: Invocation) => ({ signal, terminal, onEvent: report });

  const collectFlags = (contributors: Iterable<{ flags?: readonly Flag[] }>) =>
    [...contributors].flatMap(({ flags = [] }) => flags);

  const uninstallers = [...targets].flatMap(({ uninstall }) => uninstall ?? []);

  async function openInstaller(invocation: Invocation, isReadOnly: boolean): Promise<Installable> {
    const path = invocation.args[0] ?? ".";
    for (const target of targets) {
      const installer = await target.open(path, invocation, isReadOnly);
      if (installer) return installer;
    }
    if (isReadOnly) return invocation.trust.open(path);
    return raceWithSignal(engine.open(path, { vars: invocation.vars }), invocation.signal);
  }

  async function runWithInstaller(
    invocation: Invocation,
    isReadOnly: boolean,
    use: (installer: Installable) => Promise<number>,
  ) {
    const installer = await openInstaller(invocation, isReadOnly);
    return use(installer).finally(() => installer.close?.());
  }

  return [
    ...createManifestCommands(state, () => listCommands(state)),
    {
      name: "install",
      section: "everyday",
      args: ["[path]"],
      description: "Run the installer in a file or directory (default: the current directory)",
      printsEvents: true,
      takesVars: true,
      flags: [
        YES_FLAG,
        ...SELECTION_FLAGS,
        { flags: "--keep-going", description: "Continue with the remaining tasks after a failure" },
        { flags: "--atomic", description: "Roll back all tasks if any task fails" },
        { flags: "--jobs <n>", description: "Number of steps to prefetch concurrently; 0 disables prefetching" },
        ...collectFlags([...frontends, ...targets]),
      ],
      examples: ["fitout install", "fitout install tools/fitout.yaml --yes --without tmux", "fitout install --json"],
      async run(invocation) {
        const options = parseInstallOptions(invocation);
        return runWithInstaller(invocation, false, (installer) => invocation.install(installer, options));
      },
    },
    {
      name: "plan",
      section: "everyday",
      args: ["[path]"],
      description: "Show what install would do, without making changes",
      takesVars: true,
      flags: [
        { flags: "--check", description: "Exit with 1 when work is pending" },
        { flags: "--diff", description: "Also show how text files would change" },
        ...SELECTION_FLAGS,
        ...collectFlags(targets),
      ],
      examples: ["fitout plan", "fitout plan --diff", "fitout plan --check"],
      run: (invocation) =>
        runWithInstaller(invocation, true, async (installer) => {
          if (!installer.plan)
            throw createUsageError(`installer "${installer.name}" does not support planning`, "plan");
          const plan = await installer.plan({ ...parseInstallOptions(invocation), signal: invocation.signal });
          const { formatPlan } = await import("./format-plan.ts");
          // `print` would strip the colors. `formatPlan` has already sanitized the strings in `plan`.
          if (invocation.json) invocation.print(plan, () => []);
          else writeText(invocation.streams.stdout, `${formatPlan(plan, invocation.paint).join("\n")}\n`);
          return invocation.flags.check && plan.pending ? 1 : 0;
        }),
    },
    createTrustCommand(state),
    {
      name: "list",
      section: "installed",
      description: "List what is installed",
      async run(invocation) {
        const installations = await engine.list(toRunOptions(invocation));
        const { formatInstallations } = await importReports();
        invocation.print({ installations }, () => formatInstallations(installations));
      },
    },
    {
      name: "verify",
      section: "installed",
      args: ["[name]"],
      description: "Report missing and modified files, wrong links and absent packages",
      examples: ["fitout verify", "fitout verify my-workspace"],
      async run(invocation) {
        const verification = await engine.verify(invocation.args[0], toRunOptions(invocation));
        const { formatVerification } = await importReports();
        invocation.print(verification, () => formatVerification(verification));
        return verification.ok ? 0 : 1;
      },
    },
    {
      name: "log",
      section: "installed",
      args: ["[name]"],
      description: "Print the log of the last run",
      async run(invocation) {
        const log = await engine.log(invocation.args[0], toRunOptions(invocation));
        const { formatLog } = await importReports();
        invocation.print(log, () => formatLog(log.text));
      },
    },
    {
      name: "uninstall",
      section: "installed",
      args: ["<name>"],
      description: "Remove an installation and restore the files that it replaced",
      flags: [
        YES_FLAG,
        {
          flags: "--packages",
          description: "Also remove the system packages that it installed and nothing else requires",
        },
        { flags: "--force", description: "Discard the records of changes that cannot be reverted" },
        ...collectFlags(uninstallers),
      ],
      examples: ["fitout uninstall my-workspace", "fitout uninstall . --yes"],
      async run(invocation) {
        const reference = invocation.args[0]!;
        const isFlagSet = (flag: Flag) => invocation.flags[getOptionKey(toOption(flag))] !== undefined;
        const targetUninstaller = uninstallers.find(({ flags }) => flags.some(isFlagSet));
        const { id, name } = targetUninstaller
          ? { id: reference, name: reference }
          : await engine.find(reference, toRunOptions(invocation));
        const { force = false, packages } = invocation.flags as RunOptions;
        if (!(await invocation.confirm(`Uninstall ${name}${packages ? ", with its system packages" : ""}?`, true))) {
          invocation.print({ ok: false }, () => ["Nothing was changed."]);
          return 1;
        }
        const result = await (targetUninstaller?.run(reference, invocation) ??
          engine.uninstall(id, { ...toRunOptions(invocation), force, packages }));
        const { formatUninstallResult } = await importReports();
        invocation.print(result, () => formatUninstallResult(result));
      },
    },
    {
      name: "recover",
      section: "installed",
      description: "Roll back the changes of an interrupted run",
      flags: [{ flags: "--discard", description: "Discard the records of changes that cannot be rolled back" }],
      async run(invocation) {
        const discard = !!invocation.flags.discard;
        const result = await engine.recover({ ...toRunOptions(invocation), discard });
        const { formatRecoveryResult } = await importReports();
        invocation.print(result, () => formatRecoveryResult(result, discard));
        return result.left.length > 0 && !discard ? 1 : 0;
      },
    },
    {
      name: "managers",
      section: "extending",
      description: "List the managers and their availability on this machine",
      async run(invocation) {
        const managers = await raceWithSignal(engine.managers(), invocation.signal);
        const { formatManagers } = await importReports();
        invocation.print({ managers }, () => formatManagers(managers));
      },
    },
  ];
}
