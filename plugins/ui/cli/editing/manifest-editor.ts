import fs from "node:fs";
import path from "node:path";
import { FitoutError, toFitoutError, type Place } from "../../../../core/util/errors.ts";
import { replaceFile } from "../../../../core/storage/replace-file.ts";
import { decodeReversibly, decodeText } from "../../../../core/util/text.ts";
import type { Engine, Source } from "../../../install/engine/types.ts";
import { appendTaskToJson } from "./append-json.ts";
import { appendTaskToYaml } from "./append-yaml.ts";

export type NewTask = {
  name: string;
  install: Record<string, unknown>;
};

/**
 * Appends `task` to a manifest. Each method rereads the file, because the user may edit the file
 * during the install.
 */
export class ManifestEditor {
  readonly #engine: Engine;
  readonly #installerPath: string;
  readonly #task: NewTask;

  constructor(engine: Engine, installerPath: string, task: NewTask) {
    this.#engine = engine;
    this.#installerPath = installerPath;
    this.#task = task;
  }

  /** Returns the installer's source with the task appended, without modifying the manifest file. */
  async previewSource(): Promise<Source> {
    return (await this.#buildEditedManifest()).source;
  }

  async saveManifest(): Promise<void> {
    const { source, bytes } = await this.#buildEditedManifest();
    const file = fs.realpathSync(source.file!);
    const { mode } = fs.statSync(file);
    replaceFile(file, (tempFile) => {
      fs.writeFileSync(tempFile, bytes, { mode: 0o600 });
      fs.chmodSync(tempFile, mode);
    });
  }

  async #buildEditedManifest(): Promise<{ source: Source; bytes: Buffer }> {
    const before = await this.#engine.read(this.#installerPath);
    const file = before.file!;
    fs.accessSync(file, fs.constants.W_OK);
    const originalBytes = fs.readFileSync(file);
    const append = /\.ya?ml$/i.test(file) ? appendTaskToYaml : appendTaskToJson;
    const { text, encode } = decodeReversibly(originalBytes);
    const lineEnding = /\r\n?|\n/.exec(text)?.[0] ?? "\n";
    const bytes = encode(append(decodeText(originalBytes, file), this.#task).replaceAll("\n", lineEnding));

    // Parse the result to verify that the edit appended the task and changed nothing else.
    const after = await this.#parseEditedCopy(before, bytes).catch((error: unknown) => {
      if (toFitoutError(error).code !== "EINVALID") throw error;
    });
    const { tasks = [], ...rest } = before.manifest;
    const serializeManifest = ({ tasks: taskList, ...fields }: Source["manifest"]) =>
      JSON.stringify([fields, taskList]);
    if (
      after &&
      serializeManifest(after.manifest) === serializeManifest({ ...rest, tasks: [...(tasks ?? []), this.#task] })
    ) {
      return { source: after, bytes };
    }
    throw new FitoutError(
      "EINVALID",
      `cannot append task "${this.#task.name}" to ${path.basename(file)} without changing other fields`,
      {
        place: before.locate?.(["tasks"]),
        hint: `Add the task manually: ${JSON.stringify(this.#task)}`,
      },
    );
  }

  /**
   * Parses `bytes` as the contents of `file`, and returns the resulting `Source`.
   * `bytes` is written to a temporary file in `directory`, so that relative include paths resolve correctly.
   */
  async #parseEditedCopy(
    { file, folder: directory, manifest: { name, version } }: Source,
    bytes: Buffer,
  ): Promise<Source> {
    const tempFile = path.join(directory, `.fitout-${process.pid}${path.extname(file!)}`);
    fs.writeFileSync(tempFile, bytes, { mode: 0o600, flag: "wx" });
    const source = await this.#engine.read(tempFile).finally(() => fs.rmSync(tempFile));
    const remapLocation = (location: Place): Place =>
      location.file === tempFile ? { ...location, file: file! } : location;
    return {
      ...source,
      file,
      manifest: { ...source.manifest, name, version },
      locate: (keys) => remapLocation(source.locate!(keys)),
    };
  }
}
