// Defines the lockfile entry (pin) of a pip item, and applies the pin during an install.
import fs from "node:fs";
import { FitoutError, type PrepareContext, type ReadContext, sha256, sha256File, stat } from "fitout/sdk";
import { z } from "zod";
import { readPin } from "../shared/read-pin.ts";
import type { Environment } from "./python.ts";
import { listLocalSources, listProjectFiles } from "./sources.ts";
import type { Item } from "./types.ts";

// These fields are written to a requirements file, so the patterns reject line breaks and pip options.
const packageSchema = z.object({
  name: z.string().regex(/^[a-z0-9][a-z0-9-]*$/),
  version: z.string().regex(/^\w[\w.!+-]*$/),
  /** The SHA-256 of each file of this version, for every platform. */
  hashes: z.array(z.string().regex(/^[0-9a-f]{64}$/)),
  /** The PEP 508 marker that selects the environments in which the package is required. */
  marker: z
    .string()
    .regex(/^(?!.*\s-)[^\r\n\\#]+$/)
    .optional(),
  /** Whether the package comes from a direct URL instead of an index. */
  direct: z.literal(true).optional(),
  commit: z.string().optional(),
});

const pinSchema = z.object({ inputs: z.string(), packages: z.array(packageSchema) });

export type PinnedPackage = z.infer<typeof packageSchema>;
export type Pin = z.infer<typeof pinSchema>;

const hint = 'Run "fitout lock".';

/** Returns a digest of the local files that declare the requirements of `item`. */
export function computeInputsDigest(item: Item, context: ReadContext): string {
  const { requirementsFiles, packageFiles, projects } = listLocalSources(item, context);
  const files = [...requirementsFiles, ...packageFiles, ...projects.flatMap(listProjectFiles)];
  return sha256(files.map((file) => (stat(file)?.isFile() ? sha256File(file) : "")).join());
}

/** Returns the merged pins of `items`, which share one pip call, or `undefined` if no item is pinned. */
export function readPinnedPackages(items: readonly Item[], context: PrepareContext): PinnedPackage[] | undefined {
  const pins = items.flatMap((item) => {
    const label = item.requirements ?? item.packages!;
    const isCurrent = ({ inputs }: Pin) => inputs === computeInputsDigest(item, context);
    return readPin(item, { label, schema: pinSchema, isCurrent }, context) ?? [];
  });
  const byName = new Map<string, PinnedPackage>();
  for (const pinned of pins.flatMap(({ packages }) => packages)) {
    const existing = byName.get(pinned.name) ?? pinned;
    if (existing.version !== pinned.version) {
      const message = `the lockfile pins ${pinned.name} to both ${existing.version} and ${pinned.version}`;
      throw new FitoutError("ENOTPINNED", message, { hint });
    }
    byName.set(pinned.name, { ...pinned, marker: existing.marker === pinned.marker ? pinned.marker : undefined });
  }
  return pins.length > 0 ? [...byName.values()] : undefined;
}

/**
 * Writes two requirements files for `packages` into `directory`, and returns the paths. The `hashed` file lists the
 * packages to install first, with hash checking. The `constraints` file restricts the item's requirements to the same
 * versions.
 */
export function writePinFiles(packages: readonly PinnedPackage[], indexOptions: readonly string[], directory: string) {
  const indexed = packages.filter(({ direct }) => !direct);
  const hashedLines = indexed
    .filter(({ hashes }) => hashes.length > 0)
    .map(({ name, version, marker, hashes }) =>
      [`${name}==${version}`, marker ? `; ${marker}` : [], hashes.map((hash) => `--hash=sha256:${hash}`)]
        .flat()
        .join(" "),
    );
  const [hashed, constraints] = [`${directory}/pinned.txt`, `${directory}/constraints.txt`];
  fs.writeFileSync(hashed, [...indexOptions, ...hashedLines].join("\n"), { mode: 0o600 });
  fs.writeFileSync(constraints, indexed.map(({ name, version }) => `${name}==${version}`).join("\n"));
  return { hashed: hashedLines.length > 0 ? hashed : undefined, constraints };
}

/**
 * Throws if a direct URL package in `newEnvironment` differs from its entry in `pinned`. If `locked` is true, also
 * throws if a newly installed package is not in `pinned`. pip cannot enforce either condition.
 */
export function verifyPins(
  pinned: readonly PinnedPackage[],
  oldEnvironment: Environment,
  newEnvironment: Environment,
  locked: boolean,
) {
  for (const { name, version, origin, fingerprint } of newEnvironment.packages.values()) {
    if (oldEnvironment.packages.get(name)?.fingerprint === fingerprint || origin.includes('"file:')) continue;
    const pin = pinned.find((candidate) => candidate.name === name);
    if (!pin && locked) {
      throw new FitoutError("ENOTPINNED", `--locked was given, but the lockfile does not pin ${name} ${version}`, {
        hint: 'Run "fitout lock" with this platform and Python version.',
      });
    }
    const expected = pin?.direct ? (pin.commit ?? pin.hashes[0]) : undefined;
    if (expected !== undefined && !origin.includes(expected)) {
      throw new FitoutError("ECHECKSUM", `checksum mismatch for the direct URL package ${name} ${version}`, {
        details: [`expected ${expected}`],
        hint: 'If the content was changed intentionally, run "fitout lock".',
      });
    }
  }
}
