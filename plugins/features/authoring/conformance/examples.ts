import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { z } from "zod";
import { FitoutError } from "../../../../core/util/errors.ts";
import { findPluginFiles } from "../../../../core/host/plugin-files.ts";
import { decodeText } from "../../../../core/util/text.ts";
import type { Loader, PluginSetup } from "../../../../core/host/types.ts";
import type { ManagerExamples, SuiteEnvironment } from "./types.ts";

const recordSchema = z.record(z.string(), z.unknown());
const projectPathSchema = z.string().refine((name) => !path.isAbsolute(name) && !name.split("/").includes(".."));

const examplesSchema = z.strictObject({
  manager: z.string().optional(),
  task: z.unknown().optional(),
  invalid: z.unknown().optional(),
  failing: z.unknown().optional(),
  slow: z.unknown().optional(),
  options: recordSchema.optional(),
  settings: recordSchema.optional(),
  files: z.record(projectPathSchema, z.union([z.string(), z.instanceof(Uint8Array)])).optional(),
  env: z.record(z.string(), z.string().optional()).optional(),
  ignore: z.array(z.string()).optional(),
  timeout: z.number().positive().optional(),
});

async function readExamplesFile(file: string, loader: Loader): Promise<unknown> {
  try {
    if (file.endsWith(".json")) return JSON.parse(decodeText(fs.readFileSync(file), file));
    const { main, exports } = await loader.load(file);
    return exports.examples ?? main;
  } catch (cause) {
    throw new FitoutError("EINVALID", `cannot read the examples file ${file}: ${(cause as Error).message}`, {
      place: { file },
      cause,
    });
  }
}

/** Returns the `examples` export of `plugin`, or the `examples` property of a Cloud9 plugin's setup function. */
async function readPluginExamples(
  plugin: string | PluginSetup,
  loader: Loader,
  { cwd, env }: SuiteEnvironment,
): Promise<unknown> {
  if (typeof plugin !== "string") return Reflect.get(plugin, "examples");
  if (plugin.startsWith("fitout/")) return undefined;
  for (const { file } of await findPluginFiles(plugin, cwd, env.HOME ?? os.homedir())) {
    const { main, exports } = await loader.load(file);
    const examples: unknown = exports.examples ?? Reflect.get(Object(main) as object, "examples");
    if (examples) return examples;
  }
  return undefined;
}

export async function readExamples(
  plugin: string | PluginSetup,
  examplesOrPath: ManagerExamples | string | undefined,
  environment: SuiteEnvironment,
): Promise<ManagerExamples> {
  const host = await environment.createHost({ config: [], env: environment.env });
  try {
    const { loader } = host.services;
    const explicitExamples =
      typeof examplesOrPath === "string"
        ? await readExamplesFile(path.resolve(environment.cwd, examplesOrPath), loader)
        : examplesOrPath;
    const parsed = examplesSchema.safeParse(
      explicitExamples ?? (await readPluginExamples(plugin, loader, environment)) ?? {},
    );
    if (parsed.success) return parsed.data;
    throw new FitoutError(
      "EINVALID",
      'the examples are not valid: "examples" does not match the ManagerExamples schema',
      {
        details: z.prettifyError(parsed.error).split("\n"),
      },
    );
  } finally {
    await host.close();
  }
}
