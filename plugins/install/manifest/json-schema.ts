// Builds the manifest's JSON Schema from the zod schemas that validate it.
import { z } from "zod";
import { isObject } from "../../../core/util/json-file.ts";
import type { EngineServices } from "../engine/engine-services.ts";
import type { RegisteredManager } from "../engine/registry.ts";
import {
  anyVarSchema,
  getManagerOptionsShape,
  createManifestShape,
  optionsShape,
  getManagerSchema,
  createTaskVarsSchema,
} from "./schema.ts";

type JsonSchema = Record<string, unknown>;

const PLACEHOLDER = "\\{\\{.+\\}\\}";
const createReference = (name: string) => ({ $ref: `#/definitions/${encodeURIComponent(name)}` });

/**
 * Adds a string alternative to `jsonSchema` if `zodSchema` is a `z.preprocess` schema, since zod emits only the object
 * or array form.
 */
function addStringShorthand({ zodSchema, jsonSchema }: { zodSchema: unknown; jsonSchema: JsonSchema }): void {
  if (!(zodSchema instanceof z.ZodPipe && zodSchema.in instanceof z.ZodTransform)) return;
  const longForm = { ...jsonSchema };
  for (const key of Object.keys(longForm)) Reflect.deleteProperty(jsonSchema, key);
  jsonSchema.anyOf = [{ type: "string" }, longForm];
}

const toJsonSchema = (schema: z.ZodType): JsonSchema =>
  z.toJSONSchema(schema, { target: "draft-7", io: "input", unrepresentable: "any", override: addStringShorthand });

/**
 * Returns a copy of `part` with each `$ref` rebased under `definitions/<name>`. In the copy, constrained strings also
 * accept a `{{var}}` placeholder.
 */
function embedSchema(part: unknown, name: string): unknown {
  if (Array.isArray(part)) return part.map((child) => embedSchema(child, name));
  if (!isObject(part)) return part;
  const { $schema, ...copy } = Object.fromEntries(
    Object.entries(part).map(([key, child]) => [key, embedSchema(child, name)]),
  );
  if (typeof copy.$ref === "string") return { ...copy, $ref: copy.$ref.replace(/^#/, createReference(name).$ref) };
  const isConstrainedString =
    copy.type === "string" && ["pattern", "format", "enum", "allOf"].some((key) => key in copy);
  return isConstrainedString ? { anyOf: [copy, { type: "string", pattern: PLACEHOLDER }] } : copy;
}

/** Returns the JSON Schema of the manager's item, or `{}` if the manager has no zod schema. */
function getItemSchema(manager: RegisteredManager, name: string): unknown {
  try {
    return embedSchema(toJsonSchema(getManagerSchema(manager) as z.ZodType), name);
  } catch {
    return {};
  }
}

export function createManifestSchema({ registry, hooks }: EngineServices): JsonSchema {
  const vars = z.record(z.string(), anyVarSchema);
  const tree = z.unknown().meta(createReference("tree"));
  const task = z.looseObject({
    ...optionsShape,
    vars: createTaskVarsSchema(vars),
    ...getManagerOptionsShape(registry),
    install: tree,
  });
  const pluginFields = hooks.flatMap(({ fields = {} }) =>
    Object.keys(fields).map((name) => [name, z.unknown()] as const),
  );
  const manifest = z
    .strictObject({ ...createManifestShape(vars, task), ...Object.fromEntries(pluginFields) })
    .partial();

  const items: JsonSchema = {};
  const branches: JsonSchema = { install: createReference("tree") };
  for (const { name, aliases } of registry.listNames()) {
    const manager = registry.get(name);
    const item = `${name}-item`;
    items[item] = getItemSchema(manager, item);
    const anyOf = [createReference(item), { type: "array", items: createReference(item) }];
    for (const key of [name, ...aliases]) branches[key] = { description: manager.definition.description, anyOf };
  }
  const all = { description: "AND: every step, in order", type: "array", items: createReference("tree") };
  const any = {
    description: "OR: the first manager that works",
    type: "object",
    properties: branches,
    minProperties: 1,
  };
  return {
    ...toJsonSchema(manifest),
    title: "fitout manifest",
    patternProperties: { "^(\\$|\\.|x-)": {} },
    anyOf: [{ required: ["tasks"] }, { required: ["include"] }],
    definitions: { tree: { anyOf: [all, any] }, ...items },
  };
}
