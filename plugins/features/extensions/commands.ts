import { FitoutError } from "../../../core/util/errors.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import type { AddOptions, Extension, Extensions } from "./types.ts";

const formatTitle = ({ name, version }: Extension) => (version ? `${name} ${version}` : name);

async function runAddCommand(extensions: Extensions, invocation: Invocation): Promise<number> {
  const { args, signal, terminal, report } = invocation;
  const reportedError = new FitoutError("EFAILED", `the installer of the extension "${args[0]}" failed`);
  let status = 0;
  const runInstaller: AddOptions["present"] = async (installer, { onEvent, terminal, ...options }) => {
    status = await invocation.install(installer, options);
    if (status !== 0) throw reportedError;
  };
  try {
    const added = await extensions.add(args[0]!, { signal, terminal, onEvent: report, present: runInstaller });
    const provides = added.provides.length > 0 ? `, which provides ${added.provides.join(", ")}` : "";
    invocation.print(added, () => [`Added ${formatTitle(added)}${provides}.`]);
  } catch (error) {
    if (error !== reportedError || reportedError.details) throw error;
  }
  return status;
}

async function runRemoveCommand(extensions: Extensions, invocation: Invocation): Promise<void> {
  const { args, flags, signal, terminal, report } = invocation;
  const result = await extensions.remove(args[0]!, { signal, terminal, onEvent: report, force: flags.force === true });
  invocation.print(result, () => [
    `Removed ${result.name}.`,
    ...result.kept.map(({ subject, reason }) => `  kept ${subject}: ${reason}`),
  ]);
}

async function runListCommand(extensions: Extensions, invocation: Invocation): Promise<void> {
  const installed = extensions.list();
  const width = Math.max(...installed.map((extension) => formatTitle(extension).length));
  const formatLine = (extension: Extension) => {
    const { error, provides, status } = extension;
    const statusText = { loaded: provides.join(", "), waiting: "loads on demand", disabled: "disabled" };
    const text = status === "broken" ? `broken: ${error?.message}` : statusText[status];
    return `${formatTitle(extension).padEnd(width)}  ${text}`.trimEnd();
  };
  invocation.print({ extensions: installed }, () =>
    installed.length > 0 ? installed.map(formatLine) : ["No extensions have been added."],
  );
}

async function runEnableCommand(extensions: Extensions, { args, print }: Invocation): Promise<void> {
  const extension = await extensions.setEnabled(args[0]!, true);
  print(extension, () => [`Enabled ${formatTitle(extension)}.`]);
}

async function runDisableCommand(extensions: Extensions, { args, print }: Invocation): Promise<void> {
  const extension = await extensions.setEnabled(args[0]!, false);
  print(extension, () => [`Disabled ${formatTitle(extension)}. Its installed files are kept.`]);
}

async function runOutdatedCommand(extensions: Extensions, { signal, report, print }: Invocation): Promise<void> {
  const outdated = await extensions.outdated({ signal, onEvent: report });
  const lines = outdated.map(({ name, current, latest }) => `${name}  ${current} → ${latest}`);
  print({ outdated }, () =>
    lines.length > 0 ? [...lines, "`fitout plugin add` upgrades one."] : ["No extension has a newer version."],
  );
}

export const COMMAND_HANDLERS = {
  add: runAddCommand,
  remove: runRemoveCommand,
  list: runListCommand,
  enable: runEnableCommand,
  disable: runDisableCommand,
  outdated: runOutdatedCommand,
};
