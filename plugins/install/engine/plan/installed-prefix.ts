// Looks up the `--prefix` that a task was installed with.
import type { Receipt } from "../../state/service.ts";
import { recoverPrefix } from "../../state/migrations/prefix-digest.ts";
import { createUsedPin } from "./pins.ts";
import type { Scope } from "../context/scope.ts";

const recoveredPrefixes = new WeakMap<Receipt, string | undefined>();

/** Returns the receipt's pin of `--prefix`, or `undefined` if the task did not read the prefix. */
export function findPrefixPin({ pins }: Receipt) {
  const { key } = createUsedPin("--prefix", undefined);
  return pins.find((pin) => pin.key === key);
}

/** Returns the `--prefix` value that `receipt` was recorded with, or `undefined` for the default prefix. */
export function getInstalledPrefix(scope: Scope, receipt: Receipt): string | undefined {
  if (receipt.prefix !== undefined) return receipt.prefix;
  const digest = findPrefixPin(receipt)?.value;
  if (digest === undefined) return undefined;
  if (!recoveredPrefixes.has(receipt)) recoveredPrefixes.set(receipt, recoverPrefix(scope, receipt, digest));
  return recoveredPrefixes.get(receipt);
}
