// Each installation is stored as one JSON document. Claims on files inside directories that a task created are stored
// separately, in `contents`: one list per receipt, in the order of `receipts`.
import { FORMAT } from "../../../../core/storage/records.ts";
import type { Claim, Header, Receipt } from "./receipt.ts";

export interface Installed {
  header: Header;
  receipts: Map<string, Receipt>;
}

type StoredInstallation = Header & {
  format: number;
  receipts: (Receipt & { filled: string[] })[];
  contents?: Claim[][];
};

/** A receipt with at most this many claims is not split, because checking each of its files is cheap. */
const SPLIT_THRESHOLD = 50;

/**
 * Splits `allClaims` into `contents`, the claims on files in directories that the task created, and the other `claims`.
 * `filled` lists the parent directories of `contents`.
 */
export function splitClaims(allClaims: readonly Claim[]): { claims: Claim[]; contents: Claim[]; filled: string[] } {
  const directories = new Set<string>();
  const filled = new Set<string>();
  const [claims, contents]: [Claim[], Claim[]] = [[], []];
  for (const claim of allClaims) {
    const isDirectory = claim.after?.type === "folder";
    const parent = claim.path.slice(0, claim.path.lastIndexOf("/"));
    const isContent = !isDirectory && allClaims.length > SPLIT_THRESHOLD && directories.has(parent);
    (isContent ? contents : claims).push(claim);
    if (isContent) filled.add(parent);
    else if (isDirectory && !claim.loose) directories.add(claim.path);
  }
  return { claims, contents, filled: [...filled] };
}

/** Returns the first bytes of a receipt file with the manifest digest `checked`, for a test without a full read. */
export const getCheckedPrefix = (checked: string) => JSON.stringify({ format: FORMAT, checked }).slice(0, -1);

export function encodeInstallation({ header, receipts }: Installed): object {
  const split = [...receipts.values()].map((receipt) => ({ ...receipt, ...splitClaims(receipt.claims) }));
  return {
    checked: header.checked,
    ...header,
    receipts: split.map((receipt) => ({ ...receipt, contents: undefined })),
    contents: split.map((receipt) => receipt.contents),
  };
}

/** Decodes `parsed`, the JSON content of a receipt file. Returns `undefined` if `parsed` is invalid. */
export function decodeInstallation(parsed: object): Installed | undefined {
  const stored = parsed as Partial<StoredInstallation>;
  if (!isValidInstallation(stored)) return undefined;
  const { format, receipts, contents, ...header } = stored;
  const mergedReceipts = receipts.map(({ filled, ...receipt }, index): [string, Receipt] => [
    receipt.key,
    filled.length === 0 ? receipt : { ...receipt, claims: receipt.claims.concat(contents?.[index] ?? []) },
  ]);
  return { header, receipts: new Map(mergedReceipts) };
}

const isString = (value: unknown) => typeof value === "string";
const isClaim = (claim: Claim) => isString(claim.path) && claim.path.startsWith("/");
const isValidArray = <Item>(list: Item[] | undefined, predicate: (item: Item, index: number) => boolean) =>
  Array.isArray(list) && list.every((item, index) => item != null && predicate(item, index));

/** Returns whether `stored` is valid. No schema is used, because a no-op session must not load zod. */
function isValidInstallation(stored: Partial<StoredInstallation>): stored is StoredInstallation {
  if (!isString(stored.id) || !isString(stored.name) || !stored.metadata) return false;
  return isValidArray(
    stored.receipts,
    (receipt, index) =>
      isString(receipt.key) &&
      typeof receipt.time === "number" &&
      isValidArray(receipt.claims, isClaim) &&
      isValidArray(receipt.changes, (change) => isString(change.manager) && isString(change.cwd)) &&
      isValidArray(receipt.inputs, (input) => isString(input.path)) &&
      isValidArray(receipt.pins, (pin) => isString(pin.key)) &&
      [receipt.filled, receipt.needs, receipt.permanent].every((list) => isValidArray(list, isString)) &&
      (receipt.filled.length === 0 || isValidArray(stored.contents?.[index], isClaim)),
  );
}
