import fs from "node:fs";
import path from "node:path";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { isObject, type JsonShape, readTextFile } from "../../../core/util/json-file.ts";
import { FORMAT, parseRecord, type RecordType } from "../../../core/storage/records.ts";
import { realPath } from "../../../core/util/real-path.ts";
import { replaceFile } from "../../../core/storage/replace-file.ts";
import type { Lock } from "./types.ts";

const SHA256_PATTERN = /^[0-9a-f]{64}$/;

export const getLockPath = (directory: string) => path.join(directory, "fitout.lock");

const isString = (value: unknown) => typeof value === "string";
const isArrayMatching = (value: unknown, predicate: (item: unknown) => boolean) =>
  Array.isArray(value) && value.every(predicate);

const lockRecord: RecordType<Lock> = {
  parse(stored) {
    const isValid =
      isArrayMatching(stored.installers, isString) &&
      isArrayMatching(stored.platforms, isString) &&
      isObject(stored.downloads) &&
      isArrayMatching(Object.values(stored.downloads), (digest) => isString(digest) && SHA256_PATTERN.test(digest)) &&
      isArrayMatching(
        stored.steps,
        (step) => isObject(step) && isString(step.manager) && "item" in step && "pin" in step,
      );
    return isValid ? (stored as unknown as Lock) : undefined;
  },
  createNewerFormatError: (file, format) =>
    new FitoutError(
      "EUSAGE",
      `the lockfile has format ${format}, but this version of fitout supports only format ${FORMAT}`,
      {
        place: { file },
        hint: "Upgrade fitout.",
      },
    ),
};

/**
 * The schema that locates each error in a lockfile that `lockRecord` has rejected.
 * The locations are reported because users merge lockfiles manually.
 */
const shape: Pick<JsonShape<Lock>, "schema"> = {
  schema: (z) =>
    z.object({
      format: z.literal(FORMAT),
      installers: z.array(z.string()),
      platforms: z.array(z.string()),
      downloads: z.record(
        z.string(),
        z.string().regex(SHA256_PATTERN, "expected a SHA-256: 64 digits from 0-9 and a-f"),
      ),
      steps: z.array(z.object({ manager: z.string(), cwd: z.string().optional(), item: z.json(), pin: z.json() })),
    }),
};

export async function readLock(directory: string): Promise<Lock | undefined> {
  const file = getLockPath(directory);
  if (!fs.existsSync(file)) return undefined;
  try {
    const text = readTextFile(file);
    return (
      parseRecord(text, file, lockRecord) ??
      (await import("../../../core/util/json-validation.ts")).parseAndValidateJson(text, file, shape)
    );
  } catch (error) {
    throw toFitoutError(error, { hint: 'Restore the file, or run "fitout lock" to regenerate it.' });
  }
}

export async function writeLock(directory: string, lock: Lock): Promise<boolean> {
  const file = getLockPath(directory);
  const text = `${JSON.stringify(lock, null, 2)}\n`;
  if (fs.existsSync(file) && fs.readFileSync(file, "utf8") === text) return false;
  replaceFile(realPath(file), (tempFile) => fs.writeFileSync(tempFile, text));
  return true;
}
