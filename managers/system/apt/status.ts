import fs from "node:fs";
import path from "node:path";
import type { Environment } from "fitout/sdk";

/** A package record in dpkg's status file. */
export interface StatusEntry {
  name: string;
  arch: string;
  version: string;
  state: string;
  provides: string[];
  dependencies: string[][];
}

/** Returns the contents of dpkg's status file without spawning a process, or "" if the file does not exist. */
export function readStatus(env: Environment): string {
  const file = path.join(env.DPKG_ADMINDIR ?? "/var/lib/dpkg", "status");
  return fs.existsSync(file) ? fs.readFileSync(file, "latin1") : "";
}

function findParagraphs(searchTerm: string, status: string): string[] {
  const paragraphs = [];
  for (let index = status.indexOf(searchTerm); index >= 0;) {
    const separatorIndex = status.indexOf("\n\n", index);
    const end = separatorIndex < 0 ? status.length : separatorIndex;
    paragraphs.push(status.slice(status.lastIndexOf("\n\n", index) + 1, end));
    index = status.indexOf(searchTerm, end);
  }
  return paragraphs;
}

const parsePackageNames = (text: string): string[] => text.match(/(?<=^|[,|] )[^\s,:]+/g) ?? [];

function parseField(paragraph: string, name: string): string {
  const index = paragraph.indexOf(`\n${name}: `);
  return index < 0 ? "" : paragraph.slice(index + name.length + 3, paragraph.indexOf("\n", index + 1));
}

/**
 * Returns the entries of `status` that contain one of `searchTerms`.
 * Other entries are not parsed, because the status file is several megabytes in size.
 */
export function findEntries(searchTerms: string[], status: string): StatusEntry[] {
  const paragraphs = [...new Set(searchTerms.flatMap((searchTerm) => findParagraphs(searchTerm, status)))];
  return paragraphs.map((paragraph) => {
    const lines = `\n${paragraph}\n`;
    const readField = (name: string) => parseField(lines, name);
    return {
      name: readField("Package"),
      arch: readField("Architecture"),
      version: readField("Version"),
      state: readField("Status").split(" ")[2] ?? "",
      provides: parsePackageNames(readField("Provides")),
      dependencies: [readField("Pre-Depends"), readField("Depends")]
        .filter(Boolean)
        .flatMap((text) => text.split(", ").map(parsePackageNames)),
    };
  });
}

export const isPackageUsable = ({ state }: StatusEntry) => state === "installed" || state.startsWith("triggers-");
export const isPartiallyInstalled = ({ state }: StatusEntry) => state === "unpacked" || state.startsWith("half-");
