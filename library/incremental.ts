import { Future, toFuture } from "./incremental/future.ts";
import { run } from "./incremental/run.ts";
import type { StateStore } from "./incremental/state.ts";
import { runSteps, type Step } from "./incremental/steps.ts";

/** Runs the pending `steps` in order, and records each step in `state` as soon as the step completes. */
function install(state: string | StateStore, steps: readonly Step[]): Future<void> {
  return toFuture(runSteps(state, steps, process.argv.slice(2)));
}
install.run = run;
install.Future = Future;

export default install;
export { Future, run };
export type { StateStore, Step };
