import type { Services } from "../../../core/host/types.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";
import { formatTable } from "../../../core/util/table.ts";
import type { LoadedInstaller } from "../../install/engine/types.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import type { ToolQuery } from "../../../sdk/contract/tools.ts";

type CommandServices = Pick<Services, "engine" | "tools">;

const MAX_SUMMARY_LENGTH = 72;

function getToolOptions({ flags, signal, report }: Invocation) {
  const { prefix, offline } = flags as { prefix?: string; offline?: boolean };
  return { prefix, offline, signal, onEvent: report };
}

function summarizeDescription(description: string): string {
  const sentence = description.replace(/\s+/g, " ").split(/(?<=\.) /)[0]!;
  return sentence.length > MAX_SUMMARY_LENGTH ? `${sentence.slice(0, MAX_SUMMARY_LENGTH - 1).trimEnd()}…` : sentence;
}

async function runSearchCommand({ tools }: CommandServices, invocation: Invocation): Promise<void> {
  const { language, category } = invocation.flags as ToolQuery;
  const matches = await tools.search(
    { text: invocation.args.join(" "), language, category },
    getToolOptions(invocation),
  );
  const rows = matches.map(({ name, version, categories, description, deprecated }) => [
    name,
    version.length > 20 ? `${version.slice(0, 19)}…` : version,
    categories.join(", "),
    deprecated ? "Deprecated." : summarizeDescription(description),
  ]);
  invocation.print({ tools: matches }, () => (matches.length > 0 ? formatTable(rows) : ["No tool matches."]));
}

async function runInfoCommand({ tools }: CommandServices, invocation: Invocation): Promise<void> {
  const options = getToolOptions(invocation);
  const tool = await tools.info(invocation.args[0]!, options);
  const installed = (await tools.list(options)).find(({ name }) => name === tool.name);
  const fields = {
    Deprecated: tool.deprecated,
    Languages: tool.languages,
    Categories: tool.categories,
    Commands: tool.commands,
    Source: tool.source,
    Licences: tool.licenses,
    "Home page": tool.homepage,
    Installed: installed && `${installed.version}, in ${installed.folder}`,
  };
  const rows = Object.entries(fields).map(([label, value]) => [label, [value ?? []].flat().join(", ")]);
  invocation.print({ ...tool, installed }, () => [
    `${tool.name} ${tool.version}`,
    ...tool.description.split("\n"),
    "",
    ...formatTable(rows.filter(([, value]) => value)),
  ]);
}

async function runOutdatedCommand({ engine }: CommandServices, invocation: Invocation): Promise<number> {
  const installer = await invocation.trust.open(invocation.args[0] ?? ".");
  const outdated = await installer.outdated(getToolOptions(invocation)).finally(() => installer.close());
  const isInstalled = engine.listNow().some(({ id }) => id === installer.id);
  const rows = outdated.map(({ task, name, current, latest }) => [task, name, current, latest]);
  invocation.print({ outdated }, () =>
    rows.length > 0
      ? [...formatTable([["Task", "Name", "Current", "Latest"], ...rows]), "", 'Run "fitout upgrade" to install them.']
      : [isInstalled ? "Everything is up to date." : `${installer.name} is not installed.`],
  );
  return invocation.flags.check && rows.length > 0 ? 1 : 0;
}

function resolveTaskName(requestedName: string, { tasks }: LoadedInstaller): string {
  const names = tasks.map(({ name }) => name);
  const match =
    names.find((name) => name === requestedName) ??
    names.find((name) => name.toLowerCase() === requestedName.toLowerCase());
  if (match !== undefined) return match;
  throw new FitoutError("EUSAGE", `there is no task named "${requestedName}"`, {
    hint: formatSuggestion(requestedName, names) ?? '"fitout outdated" lists the tasks that have a newer version.',
  });
}

async function runUpgradeCommand({ engine }: CommandServices, invocation: Invocation): Promise<number> {
  const installer = await engine.open((invocation.flags.file as string | undefined) ?? ".", { vars: invocation.vars });
  try {
    const taskNames = invocation.args.flatMap((requestedName) =>
      requestedName === undefined ? [] : resolveTaskName(requestedName, installer),
    );
    const { prefix, signal, onEvent } = getToolOptions(invocation);
    const selection = { prefix, only: taskNames.length > 0 ? taskNames : undefined };
    const outdated = await installer.outdated({ prefix, signal, onEvent });
    const selected = outdated.filter(({ task }) => selection.only?.includes(task) ?? true);
    for (const { name, current, latest } of selected) {
      invocation.report({ type: "message", level: "info", text: `${name} ${current} → ${latest}` });
    }
    // Pending tasks run even if they are not outdated, so they are also upgraded, regardless of their pins.
    const { tasks } = await installer.plan({ ...selection, signal });
    const pendingTasks = tasks
      .filter(({ status }) => status === "pending" || status === "blocked")
      .map(({ name }) => name);
    const upgrade = [...new Set([...selected.map(({ task }) => task), ...pendingTasks])];
    return await invocation.install(installer, { ...selection, upgrade });
  } finally {
    installer.close();
  }
}

export const COMMAND_HANDLERS = {
  search: runSearchCommand,
  info: runInfoCommand,
  outdated: runOutdatedCommand,
  upgrade: runUpgradeCommand,
};
