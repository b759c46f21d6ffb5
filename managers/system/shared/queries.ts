import fs from "node:fs";
import path from "node:path";
import { FitoutError, type ReadContext, stat } from "fitout/sdk";

/** Environment variables that force English output, which fitout's parsers require. */
export const ENGLISH_LOCALE_ENV = { LC_ALL: "C.UTF-8", LANGUAGE: "" };

/** Runs a read-only `command` and returns its stdout. Throws EPACKAGE if the exit code is nonzero. */
export async function queryOutput(command: string, args: string[], context: ReadContext): Promise<string> {
  const { exitCode, stdout, stderr } = await context.query(command, args, { env: ENGLISH_LOCALE_ENV });
  if (exitCode === 0) return stdout;
  throw new FitoutError("EPACKAGE", `${command} could not list the installed packages (exit code ${exitCode})`, {
    details: [stderr.trim()],
  });
}

export const readText = (file: string) => (fs.existsSync(file) ? fs.readFileSync(file, "utf8") : "");

export const listEntryNames = (directory: string) => (stat(directory)?.isDirectory() ? fs.readdirSync(directory) : []);

export const splitOnWhitespace = (text: string): string[] => text.match(/\S+/g) ?? [];

/**
 * Returns the latest ctime of `file` and its direct children.
 * The ctime is used because a copy or move can preserve the mtime, but always updates the ctime.
 */
export function getLastChangeTime(file: string): number {
  return Math.max(
    stat(file)?.ctimeMs ?? 0,
    ...listEntryNames(file).map((name) => stat(path.join(file, name))?.ctimeMs ?? 0),
  );
}
