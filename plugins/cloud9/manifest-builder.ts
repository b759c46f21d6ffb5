import { FitoutError, formatPath, type Place } from "../../core/util/errors.ts";
import { isObject } from "../../core/util/json-file.ts";
import { getCallerLocation, captureCallSite, type CallSite } from "../../core/util/stack.ts";
import type { Manifest, Tree } from "../install/engine/types.ts";

/** Builds a manifest from a script's `session.install()` calls. */
export class ManifestBuilder {
  readonly manifest: Manifest;
  /** The call site of each task, which is reported as the location of the task's validation errors. */
  readonly #calls: CallSite[] = [];

  constructor(manifest: Manifest) {
    this.manifest = manifest;
  }

  /** Adds a task from the arguments of `session.install()`. `callee` is the function that the script called. */
  addTask([first, second]: unknown[], callee: (...args: never[]) => void): void {
    const call = captureCallSite(callee);
    // Some published installers pass extra arguments, such as a function, which Cloud9 ignored.
    const [options, tree] = second == null || typeof second === "function" ? [{}, first] : [first ?? {}, second];
    if (!isObject(options)) {
      throw new FitoutError(
        "EINVALID",
        `session.install(): "options" must be an object, not ${Array.isArray(options) ? "array" : typeof options}`,
        {
          place: getCallerLocation(call),
          hint: 'Write session.install({ name: "…" }, { manager: … }).',
        },
      );
    }
    const definedOptions = Object.entries(options).filter(([, value]) => value != null);
    this.manifest.tasks.push({ ...Object.fromEntries(definedOptions), install: tree as Tree });
    this.#calls.push(call);
  }

  locateField(keys: readonly PropertyKey[], file: string): Place {
    const call = keys[0] === "tasks" ? this.#calls[keys[1] as number] : undefined;
    return { file, ...(call && getCallerLocation(call)), path: formatPath(keys) || undefined };
  }
}
