import { createExpansionMatcher } from "../../../core/util/machine-names.ts";
import { maskSecrets, redact } from "../../../core/util/redact.ts";
import type { Pins, Source, StepRef } from "../../install/engine/types.ts";
import type { Json } from "../../../sdk/contract/state.ts";
import type { Lock } from "./types.ts";

export type LockEntries = Pick<Lock, "downloads" | "steps">;

const compareByKey = ([a]: [string, unknown], [b]: [string, unknown]) => (a < b ? -1 : 1);

/**
 * Returns `text` with URL userinfo removed and query values redacted.
 * If a value is redacted, a digest suffix is appended so that different URLs remain distinct.
 */
export function stripCredentials(text: string): string {
  // A digest suffix means that `text` is from a lockfile. Redact again, since an older release may have redacted less.
  if (/\*\*\*.*#[0-9a-f]{8}$/.test(text)) return redact(text);
  const withoutUserInfo = maskSecrets(text).replace(/:\/\/[^/?#\s]*@/g, "://");
  const redacted = redact(withoutUserInfo);
  if (redacted === withoutUserInfo) return withoutUserInfo;
  const digest = process.getBuiltinModule("node:crypto").createHash("sha256").update(withoutUserInfo).digest("hex");
  return `${redacted}#${digest.slice(0, 8)}`;
}

export const getStepKey = ({ manager, cwd, item }: StepRef) => JSON.stringify([manager, cwd ?? "", item]);

/** Stores and looks up pins by machine-independent keys, so that all users of an installer can share a lockfile. */
export class PinTable implements Pins {
  /** The machine-specific directories, each paired with the alias that replaces the directory in keys. */
  readonly #pathAliases: [directory: string, alias: string][];
  readonly #downloads = new Map<string, string>();
  readonly #steps = new Map<string, Lock["steps"][number]>();
  /** The steps written by release 0.1.0, in which `item` may contain an unexpanded `{{platform}}` or `{{arch}}`. */
  readonly #unexpandedSteps: { key: string; pattern: RegExp }[];

  constructor(lockEntries: LockEntries | undefined, { file, folder: directory }: Source, home: string) {
    // Path aliases apply only to installer scripts, because a manifest cannot build paths from `__dirname` or `home`.
    this.#pathAliases = /\.(json|ya?ml)$/.test(file ?? "")
      ? []
      : [
          [directory, "."],
          [home, "~"],
        ];
    for (const [url, sha256] of Object.entries(lockEntries?.downloads ?? {})) this.addDownload(url, sha256);
    for (const step of lockEntries?.steps ?? []) this.addStep(step, step.pin, step.unresolved);
    this.#unexpandedSteps = [...this.#steps.keys()].flatMap((key) => {
      const pattern = createExpansionMatcher(key);
      return pattern ? { key, pattern } : [];
    });
  }

  readonly download = (url: string) => this.#downloads.get(stripCredentials(url));

  readonly step = (step: StepRef) => this.#findEntry(step)?.pin ?? undefined;

  /** Returns whether the table has an entry for `step`, including an entry whose `pin` is `null`. */
  hasStep(step: StepRef): boolean {
    return this.#findEntry(step) !== undefined;
  }

  isResolved(step: StepRef): boolean {
    return this.hasStep(step) && !this.#findEntry(step)?.unresolved;
  }

  addDownload(url: string, sha256: string): void {
    this.#downloads.set(stripCredentials(url), sha256.toLowerCase());
  }

  addStep(step: StepRef, pin: Json, unresolved?: true): void {
    const portable = this.#toPortableStep(step);
    this.#steps.set(getStepKey(portable), { ...portable, pin, ...(unresolved && { unresolved }) });
  }

  toSortedEntries(): LockEntries {
    return {
      downloads: Object.fromEntries([...this.#downloads].sort(compareByKey)),
      steps: [...this.#steps].sort(compareByKey).map(([, step]) => step),
    };
  }

  #findEntry(step: StepRef) {
    const key = getStepKey(this.#toPortableStep(step));
    const findUnexpandedKey = () => this.#unexpandedSteps.find(({ pattern }) => pattern.test(key))?.key;
    return this.#steps.get(key) ?? this.#steps.get(findUnexpandedKey() ?? key);
  }

  #toPortableStep({ manager, cwd, item }: StepRef) {
    return {
      manager,
      cwd: this.#toPortableValue(cwd) as string | undefined,
      item: this.#toPortableValue(item) as Json,
    };
  }

  #toPortableValue(value: unknown): unknown {
    if (Array.isArray(value)) return value.map((item) => this.#toPortableValue(item));
    if (typeof value === "object" && value !== null) {
      const entries = Object.entries(value)
        .filter(([key]) => key !== "headers")
        .sort(compareByKey);
      return Object.fromEntries(entries.map(([key, item]) => [key, this.#toPortableValue(item)]));
    }
    if (typeof value !== "string") return value;
    const pathAlias = this.#pathAliases.find(([directory]) => `${value}/`.startsWith(`${directory}/`));
    return pathAlias ? pathAlias[1] + value.slice(pathAlias[0].length) : stripCredentials(value);
  }
}
