import path from "node:path";
import { type ReadContext, realPath } from "fitout/sdk";
import { getBinDirectory, isLocalPath } from "../compiled/hooks.ts";
import type { CargoItem } from "./index.ts";

interface Metadata {
  packages: { manifest_path: string; targets: { name: string; kind: string[]; "required-features"?: string[] }[] }[];
}

/**
 * Lists the crate's binaries that have no `required-features`. Returns `[]` if `cargo metadata` fails, because an
 * earlier step may create `directory`.
 */
async function listCommands(directory: string, context: ReadContext): Promise<string[]> {
  const manifest = path.join(realPath(directory), "Cargo.toml");
  const args = ["metadata", "--no-deps", "--offline", "--format-version=1", `--manifest-path=${manifest}`];
  const { exitCode, stdout } = await context.query("cargo", args, { cwd: "/" });
  if (exitCode !== 0) return [];
  const crate = (JSON.parse(stdout) as Metadata).packages.find((candidate) => candidate.manifest_path === manifest);
  const commands = crate?.targets.filter(
    (target) => target.kind.includes("bin") && !target["required-features"]?.length,
  );
  return commands?.map(({ name }) => name) ?? [];
}

/**
 * Returns the paths that `item` writes. Command names are included only for a local crate, because they cannot be
 * derived from the crate's name.
 */
export async function listTargets(item: CargoItem, context: ReadContext) {
  const bin = getBinDirectory(item, context);
  const names =
    isLocalPath(item.crate) && context.which("cargo") ? await listCommands(context.resolve(item.crate), context) : [];
  const commands = names.map((name) => ({ path: path.join(bin, name), action: "replace" as const }));
  return [...commands, { path: bin, action: "merge" as const }];
}
