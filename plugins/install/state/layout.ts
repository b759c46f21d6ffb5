import path from "node:path";
import { quarantineFile, readRecord, writeRecord } from "../../../core/storage/records.ts";
import type { Warn } from "../../../core/storage/stored-files.ts";

export function createLayout(root: string) {
  const resolveInRoot = (name: string) => path.join(root, name);
  return {
    root,
    marker: resolveInRoot("state.json"),
    receipts: resolveInRoot("receipts"),
    journals: resolveInRoot("journals"),
    locks: resolveInRoot("locks"),
    work: resolveInRoot("work"),
    originals: resolveInRoot("originals"),
    kept: resolveInRoot("kept"),
    logs: resolveInRoot("logs"),
    commands: resolveInRoot("bin"),
    reserve: resolveInRoot("reserve"),
  };
}

export type Layout = ReturnType<typeof createLayout>;

export function assertSupportedFormat(layout: Layout): void {
  readRecord(layout.marker, { parse: () => true });
}

/** Returns whether `layout.root` contains a valid `state.json`. Throws if a newer release wrote that file. */
export function checkFormat(layout: Layout, warn: Warn | undefined): boolean {
  const onCorruptFile = (file: string) =>
    quarantineFile(file, "It held only the format version, so nothing is lost.", warn);
  return readRecord(layout.marker, { parse: () => true, onCorruptFile }) ?? false;
}

export function writeFormatMarker(layout: Layout): void {
  writeRecord(layout.marker, {});
}
