// Migrates tasks whose receipts lack `privateSecrets`, which may have written a secret to a non-private file.
import fs from "node:fs";
import { stat } from "../../../../core/util/file-system.ts";
import { toFitoutError } from "../../../../core/util/errors.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import { containsSecret, countSecrets } from "../../../../core/util/redact.ts";
import { isRoot } from "../../../../core/util/user.ts";
import type { Receipt } from "../service.ts";
import type { Assessor } from "../../engine/plan/assess.ts";
import { hasEnvironmentHook } from "../../engine/context/environment.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { collectSteps, type TreeNode } from "../../manifest/tree.ts";
import { createReadContext } from "../../engine/context/read-context.ts";
import { createComposedScope, StepResolver } from "../../engine/prepare/resolver.ts";
import type { WorkspaceSession } from "../../engine/run/session.ts";
import type { Scope } from "../../engine/context/scope.ts";
import type { Target } from "../../engine/types.ts";

const SHARED_BITS = 0o077;

/** Returns the targets to which the steps of `tree` write a secret, or wrote a secret before using a private file. */
async function listSecretTargets(scope: Scope, tree: TreeNode, isComposed = false): Promise<Target[]> {
  const targets: Target[] = [];
  for (const steps of collectSteps(tree)) {
    const { manager, items } = steps;
    if (!manager) continue;
    for (const item of items) {
      const receivesSecret = isComposed || containsSecret(JSON.stringify(item.raw) ?? "");
      if (receivesSecret && hasEnvironmentHook(steps)) {
        const resolver = new StepResolver({ offline: true });
        const composed = await resolver.composeTree(scope, manager, item).finally(() => resolver.close());
        if (composed)
          targets.push(...(await listSecretTargets(createComposedScope(scope, composed), composed.tree, true)));
      }
      for (const target of (await manager.definition.targets?.(item.parsed, createReadContext(scope, manager, item))) ??
        []) {
        const isTemplate = target.action === "replace" && countSecrets(target.content ?? "", { ignoreWords: true }) > 0;
        if (!receivesSecret && !isTemplate) continue;
        targets.push({ ...target, path: realPath(scope.engine.c9.resolve(target.path, scope.cwd)) });
      }
    }
  }
  return targets;
}

async function findSecretTargets(assessor: Assessor, task: ParsedTask): Promise<Target[]> {
  await assessor.installer.validate();
  // Ignore errors, as planning does: a step whose targets cannot be listed must not cause `task` to fail.
  return listSecretTargets(assessor.createTaskScope(task), task.tree).catch(() => []);
}

function hasSecretWithDefaultMode({ path, content, mode }: Target): boolean {
  if (mode !== undefined || content === undefined) return false;
  try {
    return stat(path)?.isFile() === true && containsSecret(fs.readFileSync(path));
  } catch {
    // The current user cannot read `path`, so the secret is not exposed.
    return false;
  }
}

/** Returns whether `task` runs in a separate root process, which owns the receipt and performs the migration. */
const isDelegatedToRoot = (task: ParsedTask) => task.options.root === true && !isRoot();

const isAccessibleToOtherUsers = (file: string) => ((stat(file)?.mode ?? 0) & SHARED_BITS) !== 0;

/**
 * Returns the reason to rerun `task` if `chmod` cannot protect the secrets that `task` wrote, or else `undefined`.
 * The rerun executes no scripts.
 */
export async function findReasonToMigrate(assessor: Assessor, task: ParsedTask, receipt: Receipt) {
  const targets = await findSecretTargets(assessor, task);
  const exposed = targets.filter(hasSecretWithDefaultMode);
  const isSecretFileMissing = ({ action, content = "", path }: Target) =>
    action === "replace" && containsSecret(content) && !stat(path);
  const needsPrivateFile =
    targets.some(isSecretFileMissing) && (isDelegatedToRoot(task) || receipt.scriptsRanFor === undefined);
  const target = exposed.find(
    ({ path }) => needsPrivateFile || (isDelegatedToRoot(task) && isAccessibleToOtherUsers(path)),
  );
  return target && `${target.path} exposes a secret`;
}

/** Sets a private mode on each file to which the unchanged `task` wrote a secret. Returns whether any mode changed. */
export async function protectExposedFiles(session: WorkspaceSession, assessor: Assessor, task: ParsedTask) {
  const { ledger } = session.transaction;
  const targets = isDelegatedToRoot(task) ? [] : await findSecretTargets(assessor, task);
  let [changed, isComplete] = [false, true];
  for (const { path } of targets.filter(hasSecretWithDefaultMode)) {
    try {
      if (isAccessibleToOtherUsers(path)) {
        fs.chmodSync(path, fs.statSync(path).mode & 0o7777 & ~SHARED_BITS);
        session.notify("warning", `Made ${path} private: it contains a secret that other users could read`);
        changed = true;
      }
    } catch (error) {
      session.notify(
        "warning",
        `${path} contains a secret and cannot be made private: ${toFitoutError(error).message}`,
      );
      isComplete = false;
      continue;
    }
    const ownedClaim = ledger.index.claims.getStack(path).findLast(({ item }) => item.after?.type === "file");
    const after = ownedClaim?.item.after;
    if (ownedClaim && after?.type === "file")
      ledger.updateItem(ownedClaim, { after: { ...after, mode: after.mode & ~SHARED_BITS } });
  }
  const receipt = assessor.getReceipt(task)!;
  if (isComplete) ledger.updateItem({ id: assessor.installer.id, receipt, item: receipt }, { privateSecrets: true });
  session.transaction.commit();
  return changed;
}
