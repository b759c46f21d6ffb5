// Converts schema issues to error messages and hints.
import { isObject } from "../../../core/util/json-file.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";

/** A Standard Schema issue, with the fields that zod adds. */
export interface Issue {
  message: string;
  path?: readonly (PropertyKey | { key: PropertyKey })[];
  code?: string;
  expected?: string;
  keys?: string[];
  values?: unknown[];
  /** The issues of each union member, if the schema is a union. */
  errors?: Issue[][];
  /** The issues that the key schema reported, if a record key is invalid. */
  issues?: Issue[];
}

export interface ExplainedIssue {
  message: string;
  keys: PropertyKey[];
  hint?: string;
}

const TYPE_NAMES: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "an object",
  record: "an object",
};

export function formatValueType(value: unknown): string {
  if (value == null) return "nothing";
  if (typeof value === "boolean" || typeof value === "number") return String(value);
  return TYPE_NAMES[Array.isArray(value) ? "array" : typeof value] ?? `a ${typeof value}`;
}

export function formatSchemaIssues(
  issues: readonly Issue[],
  schema: unknown,
  root: unknown,
  base: PropertyKey[] = [],
): ExplainedIssue[] {
  return issues.flatMap((issue): ExplainedIssue[] => {
    const keys = [...base, ...(issue.path ?? []).map((part) => (typeof part === "object" ? part.key : part))];
    const value = keys.reduce((parent, key) => (parent as Record<PropertyKey, unknown> | undefined)?.[key], root);
    if (issue.code === "unrecognized_keys") {
      const knownFields = getSchemaFields(schema, keys);
      return (issue.keys ?? []).map((key) => ({
        message: `unknown field "${key}"`,
        keys: [...keys, key],
        hint: isMissingSpaceAfterColon(key, knownFields)
          ? "Put a space after the colon."
          : (formatSuggestion(key, knownFields) ?? formatFieldList(schema, keys)),
      }));
    }
    if (issue.code === "invalid_key") {
      const keyMessage = issue.issues?.find(({ message }) => !/^(Invalid|Too) /.test(message))?.message;
      return [{ message: keyMessage ?? `${JSON.stringify(keys.at(-1))} is not a valid key`, keys }];
    }
    if (/^Too small/.test(issue.message) && (value as { length?: number }).length === 0)
      return [{ message: "the value must not be empty", keys }];
    const hasCustomMessage = !/^Invalid (input|option)/.test(issue.message);
    const options = issue.errors ?? [[{ ...issue, path: [] }]];
    const matchingOptions = options.filter((option) => !option.some((nested) => isTypeMismatch(nested, value)));
    // A union member whose type matches `value` is assumed to be the intended member.
    if (issue.errors && matchingOptions[0]) {
      const closest = matchingOptions.reduce((best, option) => (option.length < best.length ? option : best));
      if (!hasCustomMessage || closest.some((nested) => nested.code === "unrecognized_keys"))
        return formatSchemaIssues(closest, schema, root, keys);
    }
    if (hasCustomMessage) return [{ message: issue.message, keys }];
    if (value === undefined && keys.length > 0)
      return [{ message: `"${String(keys.at(-1))}" is missing`, keys: keys.slice(0, -1) }];
    if (issue.values) {
      const allowed = issue.values.map(String);
      const hint = formatSuggestion(String(value), allowed) ?? `Use one of ${allowed.join(", ")}.`;
      return [{ message: `${JSON.stringify(value)} is not an allowed value`, keys, hint }];
    }
    const expected = [
      ...new Set(
        options.flat().flatMap((nested) => (nested.expected ? (TYPE_NAMES[nested.expected] ?? nested.expected) : [])),
      ),
    ];
    if (expected.length === 0) return [{ message: issue.message, keys }];
    const needsQuotes = expected.includes("text") && (typeof value === "number" || typeof value === "boolean");
    const message = `expected ${expected.join(" or ")}, but found ${formatValueType(value)}`;
    const fields = expected.includes("an object") && keys.length === 0 ? formatFieldList(schema, keys) : undefined;
    return [{ message, keys, hint: needsQuotes ? "Put it in quotes." : fields }];
  });
}

/** Returns whether `key` starts with one of `knownFields` and a colon. YAML parses `{ target:x }` as a single key. */
const isMissingSpaceAfterColon = (key: string, knownFields: readonly string[]) =>
  knownFields.some((field) => key.startsWith(`${field}:`));

function formatFieldList(schema: unknown, keys: readonly PropertyKey[]): string | undefined {
  const fields = getSchemaFields(schema, keys);
  return fields.length > 0 ? `The fields are ${fields.join(", ")}.` : undefined;
}

function isTypeMismatch({ code, path = [], errors }: Issue, value: unknown): boolean {
  if (path.length > 0) return false;
  if (errors)
    return errors.length > 0 && errors.every((option) => option.some((nested) => isTypeMismatch(nested, value)));
  return code === "invalid_type" || (code === "invalid_value" && typeof value === "object");
}

/** Returns the field names that the zod `schema` allows at `keys`. Reads the schema's public `def` property. */
function getSchemaFields(schema: unknown, keys: readonly PropertyKey[]): string[] {
  const def = isObject(schema) ? (schema.def ?? schema._def) : undefined;
  if (!isObject(def)) return [];
  const [key, ...rest] = keys;
  const shape: unknown = (schema as { shape?: unknown }).shape ?? def.shape;
  if (isObject(shape)) return key === undefined ? Object.keys(shape) : getSchemaFields(shape[String(key)], rest);
  if (def.element ?? def.valueType) return key === undefined ? [] : getSchemaFields(def.element ?? def.valueType, rest);
  const inner: unknown[] = [def.innerType, def.in, def.out, def.left, def.right, def.options].flat();
  return [...new Set(inner.flatMap((innerSchema) => getSchemaFields(innerSchema, keys)))];
}
