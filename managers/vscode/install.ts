import fs from "node:fs";
import path from "node:path";
import { type Change, type Context, FitoutError, groupBy, quoteShellArg, type StepResult } from "fitout/sdk";
import { findEditor, type Extension, findExtensionDirectory, readExtensionIds, listExtensions } from "./editor.ts";
import { isUrl, isVsixPath, type VscodeSpec } from "./item.ts";
import { readVsixIdentity, packExtension } from "./vsix.ts";

type EditorContext = Context<undefined, Extension>;
type ExtensionMap = Map<string, Extension>;

interface ExtensionRequest {
  id: string;
  version?: string;
  /** The value of `--install-extension`. */
  argument: string;
}

async function createRequest(specifier: string, context: EditorContext): Promise<ExtensionRequest> {
  if (isUrl(specifier)) {
    const download = await context.download({ url: specifier, binary: true });
    const argument = path.join(await context.files.stage(download.path), "extension.vsix");
    fs.copyFileSync(download.path, argument);
    return { ...readVsixIdentity(argument, specifier), argument };
  }
  if (!isVsixPath(specifier))
    return { id: specifier.split("@")[0]!.toLowerCase(), version: specifier.split("@")[1], argument: specifier };
  const argument = context.resolve(specifier);
  context.dependOn(argument);
  return { ...readVsixIdentity(argument, specifier), argument };
}

const getBackupPath = ({ id, version }: Extension, { services }: EditorContext) =>
  path.join(services.c9!.cacheFolder, "editor-extensions", `${id}-${version}.vsix`);

/** Backs up and returns `extension` before removal, because the extension may not be available from a marketplace. */
function backUpExtension(extension: Extension, context: EditorContext): Extension {
  const directory = findExtensionDirectory(extension);
  if (directory) packExtension(directory, getBackupPath(extension, context));
  return extension;
}

/** Returns shell code that reinstalls the exact version of `extension`, from its backup if one exists. */
function buildRestoreScript(extension: Extension, context: EditorContext): string {
  const [editor, backup] = [quoteShellArg(extension.editor), quoteShellArg(getBackupPath(extension, context))];
  const versionedId = quoteShellArg(`${extension.id}@${extension.version}`);
  return `${editor} --list-extensions --show-versions | grep -qixF ${versionedId} ||
    ${editor} --install-extension "$([ -f ${backup} ] && echo ${backup} || echo ${versionedId})" --force`;
}

function buildRemoveScript({ editor, id }: Pick<Extension, "editor" | "id">): string {
  return `if ${quoteShellArg(editor)} --list-extensions | grep -qixF ${quoteShellArg(id)}; then
    ${quoteShellArg(editor)} --uninstall-extension ${quoteShellArg(id)}; fi`;
}

/** Returns a script that uninstalls `extension`, then reinstalls its pack members that are in `retained`. */
function buildIsolatedRemoveScript(extension: Extension, retained: ExtensionMap, context: EditorContext): string {
  const members = readExtensionIds("extensionPack", extension).flatMap((id) => retained.get(id) ?? []);
  const restoreScripts = members.map((member) => buildRestoreScript(backUpExtension(member, context), context));
  return ["set -e", buildRemoveScript(extension), ...restoreScripts].join("\n");
}

/** Sorts `ids` with dependencies first, because the editor cannot uninstall a dependency of another extension. */
function sortByDependencies(ids: string[], installed: ExtensionMap): Extension[] {
  const seen = new Set<string>();
  const visitExtension = (id: string): Extension[] => {
    const extension = installed.get(id);
    if (seen.has(id) || !extension || !ids.includes(id)) return [];
    seen.add(id);
    const dependencies = [
      ...readExtensionIds("extensionDependencies", extension),
      ...readExtensionIds("extensionPack", extension),
    ];
    return [...dependencies.flatMap(visitExtension), extension];
  };
  return ids.flatMap(visitExtension);
}

const isRequestSatisfied = ({ id, version }: ExtensionRequest, installed: ExtensionMap) =>
  installed.has(id) && (version === undefined || installed.get(id)!.version === version);

async function runEditorInstall(
  editor: string,
  pending: ExtensionRequest[],
  before: ExtensionMap,
  context: EditorContext,
) {
  for (const { id } of pending) {
    const previous = before.get(id);
    context.undoWith({
      script: previous
        ? buildRestoreScript(backUpExtension(previous, context), context)
        : buildRemoveScript({ editor, id }),
    });
  }
  const args = pending.flatMap(({ argument }) => ["--install-extension", argument]);
  const force = pending.some(({ id }) => before.has(id)) ? ["--force"] : [];
  const { output } = await context.run(editor, [...args, ...force], { allowFailure: true });

  // The installed dependencies, and thus the uninstall order, are known only after the install.
  const after = await listExtensions(editor, context);
  const added = [...after.keys()].filter((id) => !before.has(id));
  for (const extension of sortByDependencies(added, after)) {
    context.undoWith({ script: buildIsolatedRemoveScript(extension, before, context) });
  }
  const failed = pending.filter((request) => !isRequestSatisfied(request, after)).map(({ id }) => id);
  if (failed.length === 0) return after;
  throw new FitoutError("EEDITOR", `${editor} did not install ${failed.join(", ")}`, {
    output: output.trimEnd().split("\n").slice(-10).join("\n"),
    hint: "Check the id and the version. Editors other than VS Code use Open VSX, which lacks some extensions.",
  });
}

async function installRequests(editor: string, requests: ExtensionRequest[], context: EditorContext): Promise<boolean> {
  const before = await listExtensions(editor, context);
  const pending = requests.filter((request) => !isRequestSatisfied(request, before));
  const after = pending.length > 0 ? await runEditorInstall(editor, pending, before, context) : before;

  const requestsById = new Map(requests.map((request) => [request.id, request]));
  const companions = new Map<string, string[] | undefined>();
  for (const id of after.keys())
    if (!before.has(id))
      companions.set(
        id,
        pending.map((request) => request.id),
      );
  for (const { after: previous } of context.previous as Change<Extension>[]) {
    if (previous.editor === editor && previous.cameWith?.some((id) => requestsById.has(id)))
      companions.set(previous.id, previous.cameWith);
  }
  for (const extension of sortByDependencies([...companions.keys(), ...requestsById.keys()], after)) {
    const { id } = extension;
    const provenance = requestsById.has(id)
      ? { exact: requestsById.get(id)!.version !== undefined }
      : { cameWith: companions.get(id) };
    context.record({
      key: `${editor} ${id}`,
      label: id,
      before: before.get(id),
      after: { ...extension, ...provenance },
    });
  }
  return pending.length > 0;
}

export async function installExtensions(tasks: VscodeSpec[], context: EditorContext): Promise<StepResult> {
  let changed = false;
  for (const [editor, group] of groupBy(tasks, (task) => findEditor(task, context)!)) {
    const specifiers = new Set(group.flatMap(({ extensions }) => extensions));
    const requests = await Promise.all([...specifiers].map((specifier) => createRequest(specifier, context)));
    changed = (await installRequests(editor, requests, context)) || changed;
  }
  return { changed };
}

export async function revertExtension({ before, after }: Change<Extension>, context: EditorContext): Promise<void> {
  if (before?.version === after.version || !context.which(after.editor)) return;
  const installed = await listExtensions(after.editor, context);
  const current = installed.get(after.id);
  // Skip the revert if the user uninstalled the extension, or updated it after fitout replaced the `before` version.
  if (!current || (before && current.version !== after.version)) return;
  context.undoWith({ script: buildRestoreScript(backUpExtension(current, context), context) });
  await context.script(
    before ? buildRestoreScript(before, context) : buildIsolatedRemoveScript(current, installed, context),
  );
}
