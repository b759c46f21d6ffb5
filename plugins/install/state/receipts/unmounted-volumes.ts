// Files on an unmounted volume appear to be deleted. Only a receipt or /etc/fstab shows that a volume is unmounted.
import { FitoutError } from "../../../../core/util/errors.ts";
import { listDirectory, lstat } from "../disk/calls.ts";
import { readEntry, isSameEntry } from "../disk/entries.ts";
import { MountTable, readFstabMountPoints } from "../disk/mounts.ts";
import { isInside } from "../disk/paths.ts";
import type { Ledger } from "./ledger.ts";
import type { Receipt } from "./receipt.ts";

type ReceiptChanges = Pick<Receipt, "claims" | "parts" | "changes">;

/** Returns the claimed paths, and the path at the start of each change key, which may itself be a mount point. */
function listChangedPaths({ claims, parts = [], changes }: ReceiptChanges): string[] {
  const keys = changes.flatMap(({ key }) => (key?.startsWith("/") ? key.split("\0", 1) : []));
  return [...claims, ...parts].map((claim) => claim.path).concat(keys);
}

const findMountPoints = (paths: string[], { changes }: ReceiptChanges) =>
  new MountTable().listAncestorMounts(paths.concat(listChangedPaths({ claims: [], changes }).map((key) => `${key}/`)));

export function listVolumes(receipt: ReceiptChanges): string[] | undefined {
  const paths = listChangedPaths(receipt);
  const disks = paths.length > 0 ? findMountPoints(paths, receipt) : [];
  return disks.length > 0 ? disks : undefined;
}

/** Returns the mount points in `receipt.disks` that are not mounted and contain no copy of the installed files. */
export function findUnmountedVolumes(receipt: Receipt): string[] {
  const { disks, claims } = receipt;
  if (!disks) return [];
  const paths = listChangedPaths(receipt);
  const mounted = findMountPoints(paths, receipt);
  return disks.filter((mountPoint) => {
    if (mounted.includes(mountPoint)) return false;
    const files = claims.filter(({ path, after }) => after && after.type !== "folder" && isInside(path, mountPoint));
    if (files.length > 0) return !files.some(({ path, after }) => isSameEntry(readEntry(path), after));
    const pathsOnDisk = paths.filter((file) => isInside(file, mountPoint));
    const isPresent = (file: string) => (file === mountPoint ? listDirectory(mountPoint).length > 0 : lstat(file));
    return pathsOnDisk.length > 0 && !pathsOnDisk.some(isPresent);
  });
}

/** A mount point at which a volume is expected, because /etc/fstab or a receipt lists it. */
interface ExpectedMount {
  isInFstab: boolean;
  dependents: { name: string; receipt: Receipt }[];
}

const expectedMountsByLedger = new WeakMap<Ledger, Map<string, ExpectedMount>>();

function getExpectedMounts(ledger: Ledger): Map<string, ExpectedMount> {
  let mounts = expectedMountsByLedger.get(ledger);
  if (mounts) return mounts;
  mounts = new Map(readFstabMountPoints().map((mountPoint) => [mountPoint, { isInFstab: true, dependents: [] }]));
  for (const { header, receipts } of ledger.all()) {
    for (const receipt of receipts.values()) {
      for (const mountPoint of receipt.disks ?? []) {
        const mount = mounts.get(mountPoint) ?? { isInFstab: false, dependents: [] };
        mount.dependents.push({ name: header.name, receipt });
        mounts.set(mountPoint, mount);
      }
    }
  }
  expectedMountsByLedger.set(ledger, mounts);
  return mounts;
}

/**
 * Returns an ENOTMOUNTED error if the canonical path `target` is inside the mount point of an unmounted volume. With
 * `isRecursive`, mount points below `target` are also checked.
 */
export function findUnmountedVolumeError(ledger: Ledger, target: string, isRecursive = false): FitoutError | undefined {
  for (const [mountPoint, { isInFstab, dependents }] of getExpectedMounts(ledger)) {
    if (!isInside(target, mountPoint) && !(isRecursive && isInside(mountPoint, target))) continue;
    if (new MountTable().mayBeMounted(mountPoint)) continue;
    if (!isInFstab && !dependents.every(({ receipt }) => findUnmountedVolumes(receipt).includes(mountPoint))) continue;
    const commands = [...new Set(dependents.map(({ name }) => `"fitout uninstall --force ${name}"`))];
    const remedy = isInFstab ? "remove its line from /etc/fstab" : `run ${commands.join(" and ")}`;
    return new FitoutError("ENOTMOUNTED", `${mountPoint} is not mounted`, {
      details: [`${target} was not changed.`],
      hint: `Mount the volume at ${mountPoint} and run the command again. If the volume is no longer in use, ${remedy}.`,
    });
  }
  return undefined;
}
