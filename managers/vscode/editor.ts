import fs from "node:fs";
import path from "node:path";
import { type Change, FitoutError, listDirectory, type Problem, type ReadContext } from "fitout/sdk";
import type { VscodeSpec } from "./item.ts";

export type Extension = {
  editor: string;
  /** The extension id, in lower case. */
  id: string;
  version: string;
  /** The editor's extensions directory, if it was found. */
  store?: string;
  /** Whether the step requested this exact `version`. If `true`, `checkExtensions` reports any other version. */
  exact?: boolean;
  /** The ids of the requested extensions that caused this extension to be installed. Unset if requested directly. */
  cameWith?: string[];
};

type IndexEntry = { identifier: { id: string }; version: string; relativeLocation?: string };

const EDITORS = [
  "code",
  "code-server",
  "codium",
  "code-insiders",
  "code-oss",
  "openvscode-server",
  "cursor",
  "windsurf",
];

export function findEditor({ editor }: VscodeSpec, context: ReadContext): string | undefined {
  const names = editor === undefined ? EDITORS : [editor.includes("/") ? context.resolve(editor) : editor];
  return names.find((name) => context.which(name));
}

export function findUnmetPrecondition(task: VscodeSpec, context: ReadContext): string | undefined {
  if (findEditor(task, context)) return undefined;
  return task.editor
    ? `the editor ${task.editor} was not found`
    : "no editor is on PATH: code, code-server, codium or the like";
}

function readIndex(store: string | undefined): Map<string, IndexEntry> {
  try {
    const entries = JSON.parse(fs.readFileSync(path.join(store!, "extensions.json"), "utf8")) as IndexEntry[];
    return new Map(entries.map((entry) => [entry.identifier.id.toLowerCase(), entry]));
  } catch {
    return new Map();
  }
}

/**
 * Returns the standard extensions directory whose index matches `versions`, or `undefined` unless exactly one directory
 * matches. No editor has a command that prints this directory.
 */
function findExtensionsDirectory(versions: Map<string, string>, { home, env }: ReadContext): string | undefined {
  const editorDirectories = listDirectory(home).filter((name) => /^\.(.*vscode|cursor|windsurf)/.test(name));
  const directories = [...editorDirectories, path.join(env.XDG_DATA_HOME || ".local/share", "code-server")];
  const stores = [
    ...directories.map((directory) => path.resolve(home, directory, "extensions")),
    env.VSCODE_EXTENSIONS,
  ];
  const matching = [...new Set(stores)].filter((store) => {
    const index = readIndex(store);
    return index.size === versions.size && [...versions].every(([id, version]) => index.get(id)?.version === version);
  });
  return matching.length === 1 ? matching[0] : undefined;
}

export async function listExtensions(editor: string, context: ReadContext): Promise<Map<string, Extension>> {
  const { exitCode, stdout, stderr } = await context.query(editor, ["--list-extensions", "--show-versions"]);
  if (exitCode !== 0)
    throw new FitoutError("EEDITOR", `${editor} --list-extensions failed with exit code ${exitCode}`, {
      output: stderr,
    });
  const lines = [...stdout.matchAll(/^([\w-]+\.[\w.-]+)@(\S+)\r?$/gm)];
  const versions = new Map(lines.map(([, id, version]) => [id!.toLowerCase(), version!]));
  const store = findExtensionsDirectory(versions, context);
  return new Map([...versions].map(([id, version]) => [id, { editor, id, version, store }]));
}

export function findExtensionDirectory({ id, store }: Extension): string | undefined {
  const location = readIndex(store).get(id)?.relativeLocation;
  return location && fs.existsSync(path.join(store!, location)) ? path.join(store!, location) : undefined;
}

/** Returns the ids that the extension's package.json lists in `field`. */
export function readExtensionIds(field: "extensionDependencies" | "extensionPack", extension: Extension): string[] {
  const directory = findExtensionDirectory(extension);
  if (!directory) return [];
  const manifest = JSON.parse(fs.readFileSync(path.join(directory, "package.json"), "utf8")) as Record<
    string,
    string[]
  >;
  return manifest[field]?.map((id) => id.toLowerCase()) ?? [];
}

/** Returns the problems of `changes`. Starting the editor is slow, so `extensions.json` is checked first. */
export async function checkExtensions(changes: Change<Extension>[], context: ReadContext): Promise<Problem[]> {
  const extensionsByEditor = new Map<string, Map<string, Extension>>();
  const problems: Problem[] = [];
  for (const { after } of changes.filter(({ after }) => !after.cameWith)) {
    const { editor, id, version, exact, store } = after;
    const isSatisfied = (installed?: { version: string }) => installed && (!exact || installed.version === version);
    if (isSatisfied(readIndex(store).get(id)) && findExtensionDirectory(after)) continue;
    if (!extensionsByEditor.has(editor) && context.which(editor))
      extensionsByEditor.set(editor, await listExtensions(editor, context));
    const installed = extensionsByEditor.get(editor)?.get(id);
    if (!isSatisfied(installed))
      problems.push({ kind: "absent", subject: id, detail: installed && `${installed.version} is installed` });
  }
  return problems;
}
