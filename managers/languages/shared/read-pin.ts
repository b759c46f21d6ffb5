import { FitoutError, type PrepareContext } from "fitout/sdk";
import type { z } from "zod";

interface PinFormat<Pin> {
  /** The item's name in messages. */
  label: string;
  schema: z.ZodType<Pin>;
  /** Whether the item's local files are unchanged since `pin` was created. */
  isCurrent(pin: Pin): boolean;
}

/**
 * Returns the lockfile entry for `item`. A missing or stale entry is an error under `--locked`, and is otherwise
 * ignored.
 */
export function readPin<Pin>(item: unknown, { label, schema, isCurrent }: PinFormat<Pin>, context: PrepareContext) {
  const createPinError = (message: string) => new FitoutError("ENOTPINNED", message, { hint: 'Run "fitout lock".' });
  const { success, data: pin } = schema.optional().safeParse(context.pin(item));
  if (!success) throw createPinError(`the lockfile entry for ${label} is invalid`);
  if (pin !== undefined && isCurrent(pin)) return pin;
  const problem = pin === undefined ? "is not pinned by the lockfile" : "has changed since it was pinned";
  if (context.locked) throw createPinError(`${label} ${problem}`);
  if (pin !== undefined) context.notify("warning", `${label} ${problem}, so its pins are not used. Run "fitout lock".`);
  return undefined;
}
