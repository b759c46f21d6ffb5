// A file system may ignore case (APFS, NTFS, exFAT, ext4 with casefold) or Unicode normalization, even per directory.
// No portable system call reports this behavior, so this module infers the behavior from read-only lookups.
import fs from "node:fs";
import path from "node:path";
import { toFsPath } from "./surrogate-escape.ts";

const NON_ASCII = /[\u0080-\uffff]/;

const foldCase = (text: string) => text.toUpperCase().toLowerCase();

/** Returns a key for `text` that is equal for all case and Unicode normalization variants of a name. */
export function foldCaseAndNormalize(text: string): string {
  return NON_ASCII.test(text) ? foldCase(text.normalize("NFD")).normalize("NFD") : text.toLowerCase();
}

function tryLstat(file: string): fs.Stats | undefined {
  try {
    return fs.lstatSync(toFsPath(file), { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function tryReadDirectory(directory: string): string[] {
  try {
    return fs.readdirSync(toFsPath(directory));
  } catch {
    return [];
  }
}

/**
 * Returns `name` with the case of one letter inverted. Prefers an ASCII letter, because the case mappings of non-ASCII
 * letters differ between file systems.
 */
function swapCase(name: string): string {
  const swapLetter = (letter: string) =>
    letter === letter.toLowerCase() ? letter.toUpperCase() : letter.toLowerCase();
  return name.replace(/[a-z]/i.test(name) ? /[a-z]/i : /[\p{Lu}\p{Ll}]/u, swapLetter);
}

/** Caches directory listings for one event loop iteration, since many paths share a directory. */
const listingCache = new Map<string, Set<string>>();

/** Returns the on-disk spelling of the entry `name` in `directory`, or `name` if there is no such entry. */
export function getStoredName(directory: string, name: string): string {
  if (listingCache.get(directory)?.has(name)) return name;
  const variants = [swapCase(name), name.normalize("NFC"), name.normalize("NFD")];
  if (!variants.some((variant) => variant !== name && tryLstat(`${directory}/${variant}`))) return name;
  const stats = tryLstat(`${directory}/${name}`);
  if (!stats) return name;

  if (listingCache.size === 0) setImmediate(() => listingCache.clear()).unref();
  const names = new Set(tryReadDirectory(directory));
  listingCache.set(directory, names);
  if (names.has(name)) return name;
  const folded = foldCaseAndNormalize(name);
  const matches = [...names].filter((other) => foldCaseAndNormalize(other) === folded);
  return matches.find((other) => tryLstat(`${directory}/${other}`)?.ino === stats.ino) ?? matches[0] ?? name;
}

/**
 * Caches the paths that are known to match their on-disk spelling. Each key includes the device and inode numbers.
 */
const verifiedPaths = new Set<string>();

/** Returns the existing absolute path `file` with each component in its on-disk spelling. */
export function getStoredPath(file: string, { dev, ino }: fs.Stats): string {
  const cacheKey = `${dev}:${ino}:${file}`;
  if (verifiedPaths.has(cacheKey)) return file;
  const stored = file.split("/").reduce((parent, name) => `${parent}/${getStoredName(parent || "/", name)}`);
  if (stored === file) verifiedPaths.add(cacheKey);
  return stored;
}

/**
 * Returns whether file names in `directory` are case-insensitive. If `directory` is missing or empty, tests the parent
 * directory instead, provided that the parent is on the same file system.
 */
function isCaseInsensitive(directory: string): boolean {
  const names = tryReadDirectory(directory);
  const sample = names.find((name) => swapCase(name) !== name);
  if (sample !== undefined)
    return !names.includes(swapCase(sample)) && tryLstat(`${directory}/${swapCase(sample)}`) !== undefined;
  const parent = path.dirname(directory);
  const device = tryLstat(directory)?.dev;
  return (
    parent !== directory && (device === undefined || device === tryLstat(parent)?.dev) && isCaseInsensitive(parent)
  );
}

function isSameName(directory: string, first: string, second: string): boolean {
  if (first === second) return true;
  const existing = [first, second].filter((name) => tryLstat(`${directory}/${name}`));
  if (existing.length > 0)
    return existing.length === 2 && getStoredName(directory, first) === getStoredName(directory, second);
  // Normalization cannot be tested without an existing entry. All macOS file systems are normalization-insensitive.
  const normalizeName = (name: string) => (process.platform === "darwin" ? name.normalize("NFD") : name);
  const [a, b] = [normalizeName(first), normalizeName(second)];
  return a === b || (foldCase(a) === foldCase(b) && isCaseInsensitive(directory));
}

/**
 * Returns whether the absolute, normalized paths `first` and `second` refer to the same directory entry, which need
 * not exist. Two hard links to one file are different entries.
 */
export function isSamePath(first: string, second: string): boolean {
  if (first === second) return true;
  if (foldCaseAndNormalize(first) !== foldCaseAndNormalize(second)) return false;
  const parent = path.dirname(first);
  return isSamePath(parent, path.dirname(second)) && isSameName(parent, path.basename(first), path.basename(second));
}
