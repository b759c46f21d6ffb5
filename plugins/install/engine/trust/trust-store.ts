// Tracks trusted installers. An installer is trusted if it is installed or has a record in the `trust/` directory.
import fs from "node:fs";
import path from "node:path";
import { sha256 } from "../../../../core/util/digest.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { getCanonicalPath, realPath } from "../../../../core/util/real-path.ts";
import { listRecordNames, readRecord, writeRecord } from "../../../../core/storage/records.ts";
import { findInstaller } from "../../manifest/read.ts";
import type { EngineServices } from "../engine-services.ts";
import type { TrustedInstaller, TrustStore } from "../types.ts";

export function createTrustStore({ c9, state }: EngineServices): TrustStore {
  const directory = path.join(c9.stateFolder, "trust");
  const getRecordPath = (file: string) => path.join(directory, `${sha256(file).slice(0, 32)}.json`);
  const listInstalledFiles = () =>
    state
      .peek()
      .list()
      .flatMap(({ file }) => file ?? []);

  const readTrustedFile = (recordPath: string) =>
    readRecord(recordPath, { parse: ({ file }) => (typeof file === "string" ? file : undefined) });

  function listTrustedInstallers(): TrustedInstaller[] {
    const installedFiles = listInstalledFiles();
    const recordedFiles = listRecordNames(directory).flatMap(
      (name) => readTrustedFile(path.join(directory, `${name}.json`)) ?? [],
    );
    const files = [...new Set([...recordedFiles, ...installedFiles])].sort();
    return files.map((file) => ({ file, installed: installedFiles.includes(file) }));
  }

  const hasRecord = (file: string) => readTrustedFile(getRecordPath(file)) === file;
  const findFile = async (installerPath: string) => (await findInstaller(c9.resolve(installerPath))).file;

  return Object.freeze<TrustStore>({
    findFile,
    list: listTrustedInstallers,
    isTrusted: (file) => hasRecord(file) || listInstalledFiles().includes(file),
    grant(file) {
      if (hasRecord(file)) return;
      // `peek` throws if a newer release wrote the state directory, which this release must not modify.
      state.peek();
      writeRecord(getRecordPath(file), { file });
    },
    async revoke(installerPath) {
      // The installer file may have been deleted, so records are also matched by path and by parent directory.
      const target = c9.resolve(installerPath);
      const files = [getCanonicalPath(target), await findFile(installerPath).catch(() => undefined)];
      const matches = listTrustedInstallers().filter(
        ({ file }) => files.includes(file) || path.dirname(file) === realPath(target),
      );
      const installed = matches.find((match) => match.installed);
      if (installed) {
        throw new FitoutError("EUSAGE", `${installed.file} is trusted for as long as it is installed`, {
          hint: "Uninstall it first.",
        });
      }
      for (const { file } of matches) fs.rmSync(getRecordPath(file), { force: true });
      return matches.map(({ file }) => file);
    },
  });
}
