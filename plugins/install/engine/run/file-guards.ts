import type { JournalledFiles } from "../../state/service.ts";
import type { Files } from "../../../../sdk/contract/state.ts";

export interface FileGuards {
  /** Throws if the step has ended or was cancelled. */
  assertStepActive(): void;
  /** Called before the existing entry at `file` is backed up and replaced. */
  onBeforeReplace(file: string): Promise<void>;
  /** Called after a method that may have replaced a file. `isDirectEdit` is true if a subprocess may edit files. */
  onAfterReplace(isDirectEdit: boolean): Promise<void>;
}

/** Returns `context.files` for a step: the methods of the journalled `files`, wrapped in the step's guards. */
export function guardFiles(
  files: JournalledFiles,
  { assertStepActive, onBeforeReplace, onAfterReplace }: FileGuards,
): Files {
  function guardMethod<Args extends unknown[], Result>(
    method: (...args: Args) => Promise<Result>,
    getReplacedPath?: (...args: Args) => string | undefined,
  ) {
    return async (...args: Args) => {
      assertStepActive();
      const file = getReplacedPath?.(...args);
      if (file !== undefined) await onBeforeReplace(file);
      assertStepActive();
      const result = await method(...args);
      if (getReplacedPath) await onAfterReplace(false);
      return result;
    };
  }
  // With `track: false`, the manager tracks the directory contents, so the receipts cannot identify the user's files.
  const getPathIfReplaced = (file: string, options?: { merge?: boolean; track?: boolean }) =>
    options?.merge || options?.track === false ? undefined : file;
  return {
    stage: guardMethod(files.stage),
    place: guardMethod<Parameters<Files["place"]>, void>(files.place, (_, target, options) =>
      getPathIfReplaced(target, options),
    ),
    write: guardMethod<Parameters<Files["write"]>, boolean>(files.write, (file, _, options) =>
      getPathIfReplaced(file, options),
    ),
    copy: guardMethod<Parameters<Files["copy"]>, void>(files.copy, (_, target, options) =>
      getPathIfReplaced(target, options),
    ),
    link: guardMethod(files.link, (_, file) => file),
    remove: guardMethod<Parameters<Files["remove"]>, boolean>(files.remove, getPathIfReplaced),
    mkdir: guardMethod(files.mkdir),
    edit: guardMethod(files.edit),
    async watch(paths, options) {
      const stopWatching = guardMethod(await guardMethod(files.watch)(paths, options));
      return () => stopWatching().then(() => onAfterReplace(true));
    },
    setAside: guardMethod(files.setAside),
    protect: guardMethod(files.protect),
    release: guardMethod(files.release),
  };
}
