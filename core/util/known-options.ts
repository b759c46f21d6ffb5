import { FitoutError } from "./errors.ts";

/**
 * Throws EUSAGE if `options` has a key that is not in `knownKeys`. Silently ignoring an unknown option, such as
 * `dryRun`, could cause unintended changes.
 */
export async function assertKnownOptions(
  functionName: string,
  options: object | undefined,
  knownKeys: readonly string[],
): Promise<void> {
  const [unknownKey] =
    Object.entries(options ?? {}).find(([key, value]) => value != null && !knownKeys.includes(key)) ?? [];
  if (unknownKey === undefined) return;
  const { formatSuggestion } = await import("./suggest.ts");
  throw new FitoutError("EUSAGE", `${functionName} has no option "${unknownKey}"`, {
    hint: formatSuggestion(unknownKey, knownKeys) ?? `Valid options: ${knownKeys.join(", ")}.`,
  });
}
