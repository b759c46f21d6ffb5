import fs from "node:fs";
import { createPrivateDirectory } from "../../../core/storage/stored-files.ts";
import type { ExtensionRecord, RecordStore } from "./records.ts";
import type { ExtensionChange } from "./types.ts";

function classifyChange(before?: ExtensionRecord, after?: ExtensionRecord): ExtensionChange["kind"] | undefined {
  if (!before || !after) return after ? "add" : before && "remove";
  if (before.prefix !== after.prefix) return "upgrade";
  if (Boolean(before.disabled) !== Boolean(after.disabled)) return after.disabled ? "disable" : "enable";
  return undefined;
}

/** Calls `onChange` whenever any process changes a record in `records`. Returns a function that stops the watcher. */
export function watchRecords(records: RecordStore, onChange: (change: ExtensionChange) => void): () => void {
  function findRecord(name: string): ExtensionRecord | undefined {
    try {
      return records.findRecord(name);
    } catch {
      // A record that is unreadable, or in a newer format, must not crash the watching host.
      return undefined;
    }
  }
  const readAllRecords = () => new Map(records.listNames().map((name) => [name, findRecord(name)]));
  createPrivateDirectory(records.directory);
  const watcher = fs.watch(records.directory, { persistent: false }, () => {
    const before = current;
    current = readAllRecords();
    for (const name of new Set([...before.keys(), ...current.keys()])) {
      const kind = classifyChange(before.get(name), current.get(name));
      if (kind) onChange({ name, kind, version: current.get(name)?.version });
    }
  });
  let current = readAllRecords();
  watcher.on("error", () => watcher.close());
  return () => watcher.close();
}
