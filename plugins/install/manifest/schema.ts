// The zod schemas of a manifest, used for validation and by `fitout schema`.
import { z } from "zod";
import { isObject } from "../../../core/util/json-file.ts";
import { ARCHES, PLATFORMS } from "../../../core/util/machine-names.ts";
import type { ManagerRegistry, RegisteredManager } from "../engine/registry.ts";
import type { Schema } from "../engine/types.ts";
import { LIBCS, appendSynonyms } from "./machine.ts";
import { compileCasePattern, isMachineKey, VAR_NAME } from "./vars.ts";

const label = z.union([z.string(), z.number()]).nullish();
const commandText = z.string().regex(/^[^\0]*$/, "must not contain a NUL character");
const createOneOrManySchema = <Element extends z.ZodType>(element: Element) =>
  z.union([element, z.array(element)]).nullish();

/**
 * Returns a zod check that reports `problem` for each key that `isValid` rejects. The default zod message is only
 * "Invalid key in record".
 */
function createKeyCheck(isValid: (key: string) => boolean, problem: string) {
  return z.superRefine((value: unknown, context) => {
    for (const key of Object.keys(isObject(value) ? value : {}).filter((name) => !isValid(name))) {
      context.addIssue({ code: "custom", message: `"${key}" ${problem}`, path: [key] });
    }
  });
}

const text = z.union([commandText, z.number(), z.boolean()]);
const createMachineMapSchema = <Value extends z.ZodType>(value: Value) =>
  z
    .record(z.string(), value)
    .check(createKeyCheck(isMachineKey, 'is not a platform, arch, platform-arch, libc or "default"'));
const envVarSchema = z.strictObject({
  env: z.string().min(1).describe("The environment variable that holds the value"),
  default: z.union([text, createMachineMapSchema(text)]).nullish(),
  secret: z.boolean().nullish().describe("Never print or store the value"),
});
const matchVarSchema = z.strictObject({
  match: text.describe("The text to match, such as {{version}}"),
  cases: z
    .record(z.string(), text)
    .check(createKeyCheck((pattern) => compileCasePattern(pattern) !== undefined, "is not a valid regular expression"))
    .describe("Values by regular expression. A value may use the named groups, as {{name}}"),
  error: z.string().nullish().describe("The error message if no case matches"),
  hint: z.string().nullish(),
});

/** Returns the schema that matches the keys of `definition`. A union's errors would not identify the intended form. */
export function getVarSchema(definition: unknown): z.ZodType {
  if (!isObject(definition)) return text;
  if ("match" in definition || "cases" in definition) return matchVarSchema;
  return "env" in definition || "secret" in definition ? envVarSchema : createMachineMapSchema(text);
}

export const varNamesSchema = z
  .record(z.string(), z.unknown())
  .check(
    createKeyCheck(
      (name) => VAR_NAME.test(name),
      'is not a valid var name: use letters, digits, _ and -, but not "platform" or "arch"',
    ),
  );

export const anyVarSchema = z.union([text, envVarSchema, matchVarSchema, createMachineMapSchema(text)]);

const includePath = z.string().min(1);

export const createManifestShape = <Vars extends z.ZodType, Task extends z.ZodType>(vars: Vars, task: Task) => ({
  name: label.describe("Names the installation, for list, verify, log and uninstall"),
  description: label,
  version: label.describe("A new version runs scripts again"),
  introduction: z.string().nullish().describe("HTML for the wizard"),
  preInstallScript: commandText.nullish().describe("bash, run before a run that has work to do"),
  postInstallScript: commandText.nullish().describe("bash, run after a run that has work to do"),
  plugins: z.array(z.string().min(1)).nullish().describe("Paths or package names of extra managers"),
  vars: vars.nullish().describe("Values for {{name}} in steps, cwd and env"),
  include: createOneOrManySchema(
    z.union([includePath, z.strictObject({ path: includePath, vars: vars.nullish() })]),
  ).describe("Manifests whose tasks come first: a path, or fitout:node, fitout:go or fitout:python"),
  tasks: z.array(task).describe("The tasks, which run in order, each atomically"),
});

export const optionsShape = {
  name: label.describe("Shown to the user, and links a changed task to its previous receipt"),
  description: label,
  cwd: commandText.nullish().describe("What relative paths resolve against"),
  optional: z.boolean().nullish().describe("The user may leave it out"),
  ignore: z.boolean().nullish().describe("It is left out unless the user asks for it"),
  env: z
    .record(z.string().regex(/^[^=\0]+$/), text)
    .nullish()
    .describe("Variables for its commands"),
  timeout: z.number().positive().nullish().describe("Seconds for the whole task"),
  when: z
    .strictObject({
      platform: createOneOrManySchema(z.enum(appendSynonyms(PLATFORMS))),
      arch: createOneOrManySchema(z.enum(appendSynonyms(ARCHES))),
      distro: createOneOrManySchema(z.string().regex(/^[\w.-]+$/, 'expected an ID of os-release, such as "debian"')),
      libc: createOneOrManySchema(z.enum(appendSynonyms(LIBCS))),
    })
    .nullish()
    .describe("The machines to which the task applies"),
  unless: commandText.min(1).nullish().describe("A read-only bash test; exit 0 means done already"),
  root: z.boolean().nullish().describe("Run it as root, through sudo"),
};

export const createTaskVarsSchema = <Vars extends z.ZodType>(vars: Vars) =>
  vars.nullish().describe("Values for {{name}} in this task");

/** Returns the schemas of the task options that the registered managers declare. */
export const getManagerOptionsShape = (registry: ManagerRegistry): Record<string, z.ZodType> =>
  Object.fromEntries(
    registry.listManagers().flatMap(({ definition }) => Object.entries(definition.taskOptions?.(z) ?? {})),
  );

const schemas = new WeakMap<RegisteredManager, Schema<unknown> | undefined>();

export function getManagerSchema(manager: RegisteredManager): Schema<unknown> | undefined {
  if (!schemas.has(manager)) {
    const { schema } = manager.definition;
    schemas.set(
      manager,
      typeof schema === "function" && !("~standard" in schema) ? schema(z) : (schema as Schema<unknown>),
    );
  }
  return schemas.get(manager);
}
