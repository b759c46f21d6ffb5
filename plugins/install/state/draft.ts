import { isSameEntry } from "./disk/entries.ts";
import { PathMap } from "./disk/path-map.ts";
import type { PartClaim } from "../../../sdk/contract/parts.ts";
import type { Claim, Input, Receipt, RecordedChange, Unit, UsedPin } from "./receipts/receipt.ts";

/** A change to one path. `source` is the path of a temporary backup of `before` that exists until the session ends. */
export interface FileEffect extends Claim {
  source?: string;
  /** Set if `path` was restored to its original state, so that the task no longer claims `path`. */
  released?: true;
  /** Set if another claim has removed `path` and this task also requires `path` to be absent. */
  staysAbsent?: true;
}

interface DraftRecords {
  files: FileEffect[];
  parts: PartClaim[];
  changes: RecordedChange[];
  needs: string[];
  inputs: Input[];
  pins: UsedPin[];
  permanent: string[];
  /** The steps that ran user-defined code. */
  scripts: string[];
  /** The directories that the task replaced entirely. The task owns the files that its commands create there. */
  ownedDirectories: string[];
  units: Unit[];
  worksIn: string[];
}

/** The receipt of a task that is still running. */
export class Draft {
  readonly notes: DraftRecords = {
    files: [],
    parts: [],
    changes: [],
    needs: [],
    inputs: [],
    pins: [],
    permanent: [],
    scripts: [],
    ownedDirectories: [],
    units: [],
    worksIn: [],
  };
  readonly startedAt = Date.now();
  /**
   * The timestamp of the first file effect.
   * A file with an earlier timestamp has not been modified after that effect.
   */
  placedAt = Infinity;
  /** The receipts of the task's previous run. */
  replacedReceipts: readonly Receipt[] = [];
  readonly #onRecord: (undoRecord: () => void) => void;

  /** `onRecord` is called for each update, with a function that reverts the update on rollback. */
  constructor(onRecord: (undoRecord: () => void) => void) {
    this.#onRecord = onRecord;
  }

  addRecords<Kind extends keyof DraftRecords>(kind: Kind, items: DraftRecords[Kind]): void {
    const list: unknown[] = this.notes[kind];
    const length = list.length;
    for (const item of items) list.push(item);
    if (kind === "files") this.placedAt = Math.min(this.placedAt, Date.now());
    this.#onRecord(() => (list.length = length));
  }

  /** Assigns `fields` to `record`. A rollback restores the previous values. */
  updateRecord<DraftRecord extends object>(record: DraftRecord, fields: Partial<DraftRecord>): void {
    const oldFields = Object.fromEntries(Object.keys(fields).map((key) => [key, record[key as keyof DraftRecord]]));
    Object.assign(record, fields);
    this.#onRecord(() => Object.assign(record, oldFields));
  }

  /** Returns one merged effect per path, with the `before` value of the first effect and `after` of the last effect. */
  getNetEffects(): Map<string, FileEffect> {
    const merged = new PathMap<FileEffect>();
    for (const effect of this.notes.files) {
      const path = merged.resolveKey(effect.path);
      const first = merged.get(path);
      if (effect.released) merged.delete(path);
      else if (!first) merged.set(effect.path, path === effect.path ? effect : { ...effect, path });
      else if (!effect.shared)
        merged.set(effect.path, {
          ...first,
          after: effect.after,
          live: effect.live,
          patched: effect.patched,
          insertions: effect.insertions ? [...(first.insertions ?? []), ...effect.insertions] : first.insertions,
          container: effect.container,
          shared: undefined,
        });
    }
    return merged;
  }

  /** Returns the effects that overwrote content written externally after an earlier effect of this task. */
  findOverwritingEffects(): FileEffect[] {
    const latest = new PathMap<FileEffect>();
    return this.notes.files.filter((effect) => {
      const earlier = latest.get(effect.path);
      if (effect.released) latest.delete(effect.path);
      else if (!effect.shared || !earlier) latest.set(effect.path, effect);
      return earlier && effect.before && !isSameEntry(effect.before, earlier.after);
    });
  }

  /** Returns one merged change per key, with the `before` value of the first change and `after` of the last change. */
  getNetChanges(): RecordedChange[] {
    const merged = new Map<unknown, RecordedChange>();
    for (const change of this.notes.changes) {
      const key = change.key === undefined ? change : `${change.manager}\0${change.key}`;
      merged.set(key, { ...change, before: (merged.get(key) ?? change).before });
    }
    return [...merged.values()];
  }
}
