// Up to release 0.1.0, the loader expanded `{{platform}}` and `{{arch}}` only for managers whose id starts with
// "fitout:". Other managers expanded the placeholders at run time, so their task keys are digests of unexpanded text.
// A task key also includes the platform and the architecture, so hashing the unexpanded text loses no information.

/**
 * Maps each manager id to the fields that were expanded at run time. All other fields were treated as literal text,
 * so a task with a placeholder in another field now behaves differently and must have a new key.
 */
const FIELDS_EXPANDED_AT_RUN_TIME = new Map<string, unknown[]>([
  ["symlink", ["source"]],
  ["bash", ["reads", "writes"]],
]);

/**
 * Returns whether placeholders in `field` remain unexpanded when the task key is computed.
 * `managerId` is `undefined` if the manager is unknown, and `field` is `undefined` if the item is a string.
 */
export function isUnexpandedInTaskKey(managerId = "", field?: PropertyKey): boolean {
  return FIELDS_EXPANDED_AT_RUN_TIME.get(managerId)?.includes(field) ?? !managerId.startsWith("fitout:");
}
