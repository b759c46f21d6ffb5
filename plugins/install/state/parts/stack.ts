import { decodeReversibly } from "../../../../core/util/text.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { isSamePath } from "../../../../core/util/path-spelling.ts";
import { countSecrets } from "../../../../core/util/redact.ts";
import { disk, stat } from "../disk/calls.ts";
import { PathMap } from "../disk/path-map.ts";
import type { Draft } from "../draft.ts";
import { followLinks } from "../edit.ts";
import type { Ledger } from "../receipts/ledger.ts";
import type { Receipt } from "../receipts/receipt.ts";
import { applySettings, computeDigest, withFileName } from "./text.ts";
import type { ClaimedPart, FileFormat, PartClaim, PartPreview, PartSelector } from "../../../../sdk/contract/parts.ts";

/** A part claim and its owner. A claim of the running task has no `id` or `receipt` yet. */
export interface Layer {
  claim: PartClaim;
  id?: string;
  receipt?: Receipt;
  /** Assigns `fields` to `claim`. A rollback restores the previous values. */
  updateClaim(fields: Partial<PartClaim>): void;
}

/** Returns a layer for each part claim in `ledger` and `draft`, earliest first. */
export function listLayers(ledger: Ledger, draft?: Draft): Layer[] {
  const owners = ledger
    .all()
    .flatMap(({ header: { id }, receipts }) =>
      [...receipts.values()].flatMap((receipt) => (receipt.parts?.length ? { id, receipt } : [])),
    )
    .sort((a, b) => a.receipt.time - b.receipt.time);
  const stored = owners.flatMap((owner) =>
    owner.receipt.parts!.map((claim): Layer => ({
      ...owner,
      claim,
      updateClaim: (fields) => ledger.updateItem({ ...owner, item: claim }, fields),
    })),
  );
  const drafted = draft?.notes.parts.map((claim): Layer => ({
    claim,
    updateClaim: (fields) => draft.updateRecord(claim, fields),
  }));
  return stored.concat(drafted ?? []);
}

/** Returns a map from each path to the layers on that path, oldest first. */
export function indexStacks(ledger: Ledger, draft?: Draft): PathMap<Layer[]> {
  const stacks = new PathMap<Layer[]>();
  for (const layer of listLayers(ledger, draft)) {
    if (!stacks.get(layer.claim.path)?.push(layer)) stacks.set(layer.claim.path, [layer]);
  }
  return stacks;
}

/** Returns the layers after `claim` on the same path, excluding suspended layers. */
export function getLayersAbove(ledger: Ledger, receipt: Receipt, claim: PartClaim): Layer[] {
  const laterSteps = receipt.parts?.slice(receipt.parts.indexOf(claim) + 1) ?? [];
  return listLayers(ledger).filter(
    (layer) =>
      layer.claim.path === claim.path &&
      !layer.claim.suspended &&
      (layer.receipt!.time > receipt.time || laterSteps.includes(layer.claim)),
  );
}

/** Returns whether `receipt` or a later receipt has a claim on `path` or on a part of that file. */
export function isClaimedSince(ledger: Ledger, receipt: Receipt, path: string): boolean {
  const owners = [...ledger.index.claims.getStack(path), ...(indexStacks(ledger).get(path) ?? [])];
  return owners.some((owner) => owner.receipt!.time >= receipt.time);
}

/** Returns the decoded text of `file`, or `undefined` if it does not exist. */
export function readFileText(file: string): string | undefined {
  const stats = stat(file);
  if (stats && !stats.isFile()) throw new FitoutError("ETARGET", `${file} is not a regular file`);
  return stats && decodeReversibly(disk.readFile(file)).text;
}

/** One manager's edit of one file. */
export interface PartRequest {
  file: string;
  manager: string;
  format: FileFormat;
  select: PartSelector;
  /** The receipts that the running task replaces. */
  previous: readonly Receipt[];
}

/** Returns a plan for `request` without writing to disk. The returned `path` is the key of the file's layer stack. */
export function planEdit(ledger: Ledger, request: PartRequest, draft?: Draft) {
  const { manager, format, select, previous } = request;
  const file = followLinks(request.file);
  // If the user has moved the file and left a symlink at the former path, the former path remains the stack key.
  const formerClaims = previous.flatMap(({ parts = [] }) => parts);
  const former = formerClaims.find((claim) => !claim.suspended && isSamePath(followLinks(claim.path), file));
  const stacks = indexStacks(ledger, draft);
  const path = stacks.resolveKey(former?.path ?? file);
  const layers = stacks.get(path)?.filter(({ claim }) => claim.manager === manager) ?? [];
  const claimedParts = layers.flatMap(({ claim, receipt }) => {
    const owner = !receipt ? "current" : previous.some(({ time }) => time === receipt.time) ? "previous" : "other";
    return claim.parts.map(({ address, digest }): ClaimedPart => ({
      address,
      owner,
      hasContent: (content) => computeDigest(format, content) === digest,
    }));
  });
  const applyEdit = (text: string) =>
    withFileName(path, () => {
      const settings = select(text, claimedParts);
      const secretKey = settings.find(({ address }) => countSecrets(address.join("\n"), { ignoreWords: true }) > 0);
      if (secretKey) {
        throw new FitoutError(
          "ESECRET",
          `the key ${secretKey.label} contains a secret, which would be stored as plain text in the receipt`,
          {
            hint: 'Put the secret in a value, or write the whole file with "file".',
          },
        );
      }
      return { settings, ...applySettings(format, text, settings) };
    });
  return { path, apply: applyEdit, claimedParts };
}

/** Returns the text of `request.file` before and after `request` is applied. */
export function previewEdit(ledger: Ledger, request: PartRequest): PartPreview {
  const before = readFileText(request.file);
  return { before, after: planEdit(ledger, request).apply(before ?? "").text };
}
