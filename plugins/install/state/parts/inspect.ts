import { sha256 } from "../../../../core/util/digest.ts";
import { toFitoutError } from "../../../../core/util/errors.ts";
import { disk } from "../disk/calls.ts";
import { readEntry } from "../disk/entries.ts";
import type { Layout } from "../layout.ts";
import { inspectClaims, type Inspection } from "../receipts/inspect.ts";
import type { Ledger } from "../receipts/ledger.ts";
import type { Receipt, RecordedChange } from "../receipts/receipt.ts";
import type { Problem } from "../../../../sdk/contract/state.ts";
import { createTextReader } from "./backups.ts";
import { loadFormats, stripLayers } from "./rebase.ts";
import { getLayersAbove, indexStacks, readFileText, type Layer } from "./stack.ts";
import { computeDigest, getAddressKey, getAncestorKeys, isGroupPart, readParts } from "./text.ts";
import type { FileFormat, FormatLoader, Part, PartClaim } from "../../../../sdk/contract/parts.ts";

interface InspectedReceipt extends Inspection {
  ledger: Ledger;
  id: string;
  receipt: Receipt;
}

/** Returns the problems found in the whole-file claims and the part claims of `subject.receipt`. */
export async function inspectReceipt(layout: Layout, loadFormat: FormatLoader, subject: InspectedReceipt) {
  const { ledger, id, receipt } = subject;
  let problems = inspectClaims(ledger, id, receipt, subject);
  const modifiedPaths = problems.flatMap((problem) => (problem.kind === "modified" ? problem.subject : []));
  const stacks = modifiedPaths.length > 0 ? indexStacks(ledger) : undefined;
  for (const path of modifiedPaths) {
    const stack = stacks?.get(path);
    if (!stack) continue;
    const [entry, expected] = [readEntry(path), receipt.claims.find((claim) => claim.path === path)?.after];
    if (entry?.type !== "file" || expected?.type !== "file" || !entry.sha256) continue;
    if (entry.mode !== expected.mode && !stack.some(({ claim }) => claim.secret)) continue;
    const bytes = stripLayers(
      disk.readFile(path),
      await loadFormats(stack, loadFormat),
      createTextReader(layout),
    )?.bytes;
    // The file differs only in the parts that are stacked above this claim.
    if (bytes && sha256(bytes) === expected.sha256) problems = problems.filter((problem) => problem.subject !== path);
  }
  for (const claim of receipt.parts ?? []) {
    const format = await loadFormat(claim.manager);
    if (format) problems = problems.concat(inspectParts(subject, claim, format));
  }
  return problems;
}

type RecordedValue = { kind: "value"; file: string; address: string[]; digest: string };

/** Returns one change per address, with the digest of the last value that `claims` set. `original` is omitted. */
export function recordValues({ parts: claims = [] }: Receipt): RecordedChange[] {
  const changes = new Map<string, RecordedChange>();
  for (const { path: file, manager, parts } of claims.filter(({ suspended }) => !suspended)) {
    for (const { address, label, digest } of parts) {
      const key = JSON.stringify(["value", file, address]);
      if (digest === undefined) changes.delete(key);
      else
        changes.set(key, {
          manager,
          cwd: "/",
          key,
          label: `${label} in ${file}`,
          after: { kind: "value", file, address: [...address], digest },
        });
    }
  }
  return [...changes.values()];
}

export function inspectRecordedValues(format: FileFormat, changes: readonly RecordedChange[], thorough: boolean) {
  const values = changes.flatMap(({ label, after }) => {
    const value = after as RecordedValue | null;
    return value?.kind === "value" ? { ...value, label } : [];
  });
  return [...new Set(values.map(({ file }) => file))].flatMap((file) => {
    const contents = readParts(
      format,
      readFileText(file) ?? "",
      values.filter((value) => value.file === file),
    );
    return [...contents].flatMap(([{ label, digest }, actualContent]): Problem | [] => {
      if (actualContent === undefined) return { kind: "missing", subject: label };
      return thorough && computeDigest(format, actualContent) !== digest ? { kind: "modified", subject: label } : [];
    });
  });
}

function inspectParts(subject: InspectedReceipt, claim: PartClaim, format: FileFormat): Problem[] {
  const { ledger, id, receipt, thorough } = subject;
  const values = claim.parts.filter((part) => !isGroupPart(part));
  const createProblem = ({ label }: Part, kind: Problem["kind"]) => ({ kind, subject: `${label} in ${claim.path}` });
  const canBeOverriddenBy = (other: Pick<Layer, "id" | "receipt">) =>
    other.receipt === receipt || (other.id === id && subject.canBeOverriddenBy(other.receipt!));
  if (claim.suspended) {
    const topClaim = ledger.index.claims.getStack(claim.path).at(-1);
    return topClaim && (topClaim.id !== id || canBeOverriddenBy(topClaim))
      ? []
      : values.map((part) => createProblem(part, "missing"));
  }

  let contents: Map<Part, string | undefined>;
  try {
    contents = readParts(format, readFileText(claim.path) ?? "", values);
  } catch (error) {
    const detail = `could not be checked: ${toFitoutError(error).message}`;
    return values.map((part) => ({ ...createProblem(part, "absent"), detail }));
  }
  const differing = [...contents].filter(
    ([part, actualContent]) => actualContent === undefined || computeDigest(format, actualContent) !== part.digest,
  );
  if (differing.length === 0) return [];

  // Finding the later layers reads every receipt, so it is deferred until a part differs.
  const latestByAddress = new Map<string, { layer: Layer; part: Part }>();
  const latestValueByAddress = new Map(latestByAddress);
  for (const layer of getLayersAbove(ledger, receipt, claim)) {
    if (layer.claim.manager !== claim.manager) continue;
    for (const part of layer.claim.parts) {
      const key = getAddressKey(format, part.address);
      latestByAddress.set(key, { layer, part });
      if (!isGroupPart(part)) latestValueByAddress.set(key, { layer, part });
    }
  }
  return differing.flatMap(([part, actualContent]) => {
    const direct = latestByAddress.get(getAddressKey(format, part.address));
    const [replacer] = getAncestorKeys(format, part.address).flatMap((key) => latestValueByAddress.get(key) ?? []);
    const later = replacer ?? direct;
    if (later && canBeOverriddenBy(later.layer)) return [];
    // A part that another installation has overridden is verified by that installation.
    if (replacer && replacer.layer.id !== id) return [];
    if (actualContent === undefined) return createProblem(part, "missing");
    if (!later || later.part.digest === part.digest) return thorough ? createProblem(part, "modified") : [];
    return later.layer.id === id ? createProblem(part, "modified") : [];
  });
}
