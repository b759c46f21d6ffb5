// Determines the type of an item's field from the manager's `syntax`, or else from the field's conventional name.
import type { RegisteredManager } from "../engine/registry.ts";
import type { FieldType } from "../engine/types.ts";

/** The field names that have the same type for every manager, as part of the manager contract. */
const CONVENTIONAL_FIELDS: Record<FieldType, string[]> = {
  inputPath: ["source", "reads"],
  outputPath: ["target", "writes", "cwd", "path", "prefix", "home"],
  identifier: ["url", "headers", "version"],
  text: ["env", "args"],
  json: [],
  content: ["content"],
};

const CONVENTIONAL_TYPES = new Map<PropertyKey, FieldType>(
  Object.entries(CONVENTIONAL_FIELDS).flatMap(([type, names]) => names.map((name) => [name, type as FieldType])),
);

/**
 * Returns the type of `field` in an item of `manager`. `field` is `undefined` if the item is a string. `manager` is
 * `undefined` if `field` is a task option or the manager is not registered.
 */
export function getFieldType(manager: RegisteredManager | undefined, field: PropertyKey | undefined) {
  const { fields = {}, otherFields, stringItem = "identifier" } = manager?.definition.syntax ?? {};
  if (field === undefined) return stringItem;
  return Object.hasOwn(fields, field) ? fields[String(field)] : (CONVENTIONAL_TYPES.get(field) ?? otherFields);
}

/** Returns whether `type` is a path or identifier type. In such a field, `{{name}}` is never literal text. */
export const isPathOrIdentifierType = (type: FieldType | undefined) =>
  type === "inputPath" || type === "outputPath" || type === "identifier";
