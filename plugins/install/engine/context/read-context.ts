import { FitoutError } from "../../../../core/util/errors.ts";
import { MACHINE_PLACEHOLDER } from "../../../../core/util/machine-names.ts";
import { withWorkingDirectory } from "../../../../core/util/working-directory.ts";
import type { PartSelector } from "../../../../sdk/contract/parts.ts";
import type { PartRequest } from "../../state/service.ts";
import { findInstallationProblems } from "../query/problems.ts";
import { collectSteps, type StepItem } from "../../manifest/tree.ts";
import type { RegisteredManager } from "../registry.ts";
import { getInstallPrefix, type Scope } from "./scope.ts";
import type { Origin, ReadContext } from "../types.ts";

export function createReadContext(scope: Scope, manager: RegisteredManager, item?: StepItem): ReadContext {
  const { engine, signal, directory, cwd, options, machine, subject, onceCache } = scope;
  const { c9, proc } = engine;
  const resolve = (file: string) => c9.resolve(file, cwd);
  return {
    cwd,
    folder: directory,
    home: c9.home,
    platform: machine.platform,
    arch: machine.arch,
    // These properties are getters, because the values are expensive to compute and few managers read them.
    get libc() {
      return machine.libc;
    },
    get distro() {
      return machine.distro;
    },
    get origin() {
      return getOrigin(scope, manager, item);
    },
    get vars() {
      return subject?.task.vars ?? {};
    },
    storableItem: item?.storable ?? item?.raw,
    isManifestStep: item?.keys[0] === "tasks" && subject?.task.isFromScript === false,
    installPrefix: getInstallPrefix(scope),
    previous: subject?.previous.filter((change) => change.manager === manager.id) ?? [],
    force: scope.force ?? false,
    upgrade: subject?.upgrade ?? false,
    env: options.env ? { ...c9.env, ...options.env } : c9.env,
    options,
    settings: manager.settings ?? {},
    services: manager.services ?? {},
    signal,
    resolve,
    expand: (text) => text.replace(MACHINE_PLACEHOLDER, (_, name: "platform" | "arch") => machine[name]),
    which: (command) => proc.which(command, options.env),
    query: (command, args, queryOptions = {}) =>
      withWorkingDirectory(resolve(queryOptions.cwd ?? "."), (queryDirectory) =>
        proc.query(command, args, {
          ...queryOptions,
          cwd: queryDirectory,
          env: { ...options.env, ...queryOptions.env },
          signal,
        }),
      ),
    listArchive: async (file, format) =>
      requireService(engine.archives, "archives").list(resolve(file), format, { signal }),
    once: <Result>(key: string, compute: () => Promise<Result>) =>
      onceCache.get(manager, key, (result) => {
        result.trackRevision();
        return Promise.resolve().then(compute);
      }) as Promise<Result>,
    previewParts: async (file, select) =>
      engine.state.previewEdit(scope.ledger(), await createPartRequest(scope, manager, file, select)),
    installations: () => scope.ledger().list(),
    problemsOf: (id) => findInstallationProblems(scope, id, false),
  };
}

export async function createPartRequest(
  scope: Scope,
  manager: RegisteredManager,
  file: string,
  select: PartSelector,
): Promise<PartRequest> {
  const format = await manager.definition.loadFileFormat?.();
  if (!format)
    throw new FitoutError(
      "EINVALID",
      `manager "${manager.name}" edits parts of ${file}, but has no "loadFileFormat" hook`,
    );
  const replacedIds = scope.subject?.installer.source.delegation?.replacedIds ?? [];
  const previous = [
    ...(scope.subject?.replaced ?? []),
    ...replacedIds.flatMap((id) => [...(scope.ledger().get(id)?.receipts.values() ?? [])]),
  ];
  return { file: scope.engine.c9.resolve(file, scope.cwd), manager: manager.id, format, select, previous };
}

export function requireService<Service>(service: Service | undefined, name: string): Service {
  if (service) return service;
  throw new FitoutError("EUSAGE", `this step requires the plugin "fitout/plugins/${name}", which the config omits`);
}

function getOrigin({ subject }: Scope, manager: RegisteredManager, item: StepItem | undefined): Origin {
  if (!subject) return { id: "", installer: "", task: "", isTaskNamed: false, nth: 0, items: [] };
  const { installer, task } = subject;
  const listItems = ({ tree }: typeof task) =>
    collectSteps(tree).flatMap((steps) => (steps.manager === manager ? steps.items : []));
  const sameNameTasks = installer.tasks.filter(({ summary }) => summary.name === task.summary.name);
  const nth = item ? Math.max(sameNameTasks.flatMap(listItems).indexOf(item), 0) : 0;
  const items = listItems(task)
    .map(({ parsed }) => parsed)
    .filter((parsed) => parsed !== undefined);
  return { id: installer.id, installer: installer.name, task: task.summary.name, isTaskNamed: task.named, nth, items };
}
