import type { AsyncLocalStorage } from "node:async_hooks";
import type { Services } from "../../../core/host/types.ts";
import type { WriteAccess } from "../state/service.ts";
import type { ManagerRegistry } from "./registry.ts";
import type { Context, EngineHooks } from "./types.ts";

/** The services and state that all modules of one host's engine share. */
export interface EngineServices extends Pick<Services, "c9" | "proc" | "state" | "ext"> {
  downloads?: Services["downloads"];
  archives?: Services["archives"];
  registry: ManagerRegistry;
  /** The plugins' hooks, in reverse order of registration. */
  hooks: EngineHooks[];
  /** Stores the running step for the current async context. */
  currentStep: AsyncLocalStorage<RunningStep>;
  /** Set only in the restricted view for an untrusted installer. See `restrictEngine`. */
  untrusted?: { refusedActions: Set<string> };
}

export interface RunningStep {
  access: WriteAccess;
  context: Context;
  /** True once the step has ended. Asynchronous code that the step started may still be running. */
  hasEnded: boolean;
}

export function getRunningStep({ currentStep }: EngineServices): RunningStep | undefined {
  const step = currentStep.getStore();
  return step?.hasEnded ? undefined : step;
}

/** Calls the plugins' `missingManagers` hooks with the unregistered manager names in `names`. */
export async function loadMissingManagers(
  { hooks, registry }: EngineServices,
  names: readonly string[],
): Promise<void> {
  const missingNames = [...new Set(names)].filter((name) => !registry.findManager(name));
  for (const hook of missingNames.length > 0 ? hooks : []) await hook.missingManagers?.(missingNames);
}
