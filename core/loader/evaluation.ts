// Evaluates modules in the order that the ECMAScript specification defines.
import type { Place } from "../util/errors.ts";
import type { Linkable } from "./linking.ts";

export interface Module extends Linkable {
  dependencies: Map<string, Module>;
  /** The location of the first import of this module. */
  importLocation?: Place;
  /** Evaluates the module body. Returns a promise if the body has a top-level await. */
  run(): unknown;
  /** Imports a package asynchronously. The evaluator calls this method instead of `run` when the caller can await. */
  importAsync?(): Promise<void>;
  /** Throws if the module imports a name that is not exported. */
  validateImports?(): void;
  /** The first visited module in this module's import cycle. That module finishes evaluation last in the cycle. */
  cycleRoot?: Module;
  started?: boolean;
  /** A promise that exists while this module or a dependency has a pending top-level await. It never rejects. */
  pending?: Promise<void>;
  onFinish?: () => void;
  failure?: { thrown: unknown };
}

/** Evaluates modules after their dependencies. A top-level await blocks only the importers of the awaiting module. */
export class Evaluator {
  /** Maps each thrown value to the location of the failed import, since the stack trace often ends inside Node. */
  readonly importLocations = new Map<unknown, Place | undefined>();
  /** Maps each blocked module to the dependencies that it awaits, in evaluation order. */
  readonly #blocked = new Map<Module, Module[]>();

  async evaluateModule(root: Module): Promise<void> {
    for (const module of computeEvaluationOrder(root)) {
      if (module.importAsync)
        await module.importAsync().catch((thrown: unknown) => this.#recordFailure(module, thrown));
      else this.#startModule(module);
      throwIfFailed(module);
    }
    await root.pending;
    throwIfFailed(root);
  }

  /** Evaluates `root` synchronously, for `require`. Leaves `root.pending` set if there is a top-level await. */
  evaluateModuleSync(root: Module): void {
    for (const module of [...computeEvaluationOrder(root), root]) {
      this.#startModule(module);
      throwIfFailed(module);
    }
  }

  #startModule(module: Module): void {
    if (module.started) return;
    const awaited = [...module.dependencies.values()].map((dependency) =>
      dependency.cycleRoot?.started ? dependency.cycleRoot : dependency,
    );
    module.started = true;
    const unfinished = awaited.filter((dependency) => isModulePending(dependency) || dependency.failure);
    if (unfinished.some(isModulePending)) this.#blocked.set(module, unfinished);
    else this.#runModule(module, unfinished);
    if (!module.hasRun) module.pending = new Promise((resolve) => (module.onFinish = resolve));
  }

  #runModule(module: Module, awaited: Module[]): void {
    const markModuleFinished = () => {
      Object.assign(module, { hasRun: true, pending: undefined });
      module.onFinish?.();
    };
    const resumeDependents = () => {
      markModuleFinished();
      this.#runUnblockedModules();
    };
    try {
      awaited.forEach(throwIfFailed);
      module.validateImports?.();
      const result = module.run();
      if (result instanceof Promise) {
        return void result.then(resumeDependents, (thrown) => {
          this.#recordFailure(module, thrown);
          resumeDependents();
        });
      }
    } catch (thrown) {
      this.#recordFailure(module, thrown);
    }
    markModuleFinished();
  }

  #runUnblockedModules(): void {
    for (const [module, awaited] of this.#blocked) {
      if (awaited.some(isModulePending) && !awaited.some(({ failure }) => failure)) continue;
      this.#blocked.delete(module);
      this.#runModule(module, awaited);
    }
  }

  #recordFailure(module: Module, thrown: unknown): void {
    module.failure = { thrown };
    if (!this.importLocations.get(thrown)) this.importLocations.set(thrown, module.importLocation);
  }
}

const isModulePending = ({ pending }: Module) => pending !== undefined;

function throwIfFailed({ failure }: Module): void {
  if (failure) throw failure.thrown;
}

/**
 * Returns the unstarted modules reachable from `root`, in dependency order. Validates the imports of these modules
 * before any module is evaluated, and sets each module's `cycleRoot` with Tarjan's algorithm.
 */
function computeEvaluationOrder(root: Module): Module[] {
  const order = new Set<Module>();
  const stack: Module[] = [];
  /** Returns the lowest index in `stack` that is reachable from `module`. */
  function visitModule(module: Module): number {
    if (stack.includes(module)) return stack.indexOf(module);
    if (module.started || order.has(module)) return Infinity;
    module.validateImports?.();
    const stackIndex = stack.push(module) - 1;
    const lowLink = Math.min(stackIndex, ...[...module.dependencies.values()].map(visitModule));
    order.add(module);
    if (lowLink === stackIndex) for (const member of stack.splice(stackIndex)) member.cycleRoot = module;
    return lowLink;
  }
  visitModule(root);
  return [...order];
}
