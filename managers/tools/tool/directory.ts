import fs from "node:fs";
import path from "node:path";
import { type Context, type InstalledTool, isObject, listDirectory } from "fitout/sdk";

const getToolsDirectory = (prefix: string) => path.join(prefix, "share/fitout/tools");
const getMetadataPath = (prefix: string, name: string) => path.join(getToolsDirectory(prefix), name, ".installed.json");

/** Returns the directory of `version`. Each version has a directory, so an upgrade does not overwrite the old files. */
export function getVersionDirectory(prefix: string, name: string, version: string): string {
  return path.join(getToolsDirectory(prefix), name, encodeURIComponent(version));
}

export async function writeToolMetadata(tool: InstalledTool, context: Context): Promise<void> {
  await context.files.write(getMetadataPath(context.installPrefix, tool.name), `${JSON.stringify(tool, null, 2)}\n`);
}

export function listInstalledTools(prefix: string): InstalledTool[] {
  return listDirectory(getToolsDirectory(prefix)).flatMap((name) => {
    try {
      const tool = JSON.parse(fs.readFileSync(getMetadataPath(prefix, name), "utf8")) as InstalledTool;
      return typeof tool.item === "string" && isObject(tool.commands) ? tool : [];
    } catch {
      // The metadata is missing or corrupt: the install is incomplete, or only the user's files remain.
      return [];
    }
  });
}
