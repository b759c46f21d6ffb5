import { toFitoutError } from "../../../../core/util/errors.ts";
import { compileInstallScript } from "../../manifest/install-scripts.ts";
import { locateKeys } from "../../manifest/installer.ts";
import { applyEnvironmentAdditions } from "../context/environment.ts";
import type { InstallState } from "./install.ts";
import { StepRunner } from "./step-runner.ts";

/** Runs the manifest's `preInstallScript` or `postInstallScript`, as selected by `script`, if that field is set. */
export async function runInstallScript(state: InstallState, script: "pre" | "post"): Promise<void> {
  const { session, installer, assessor, header, result } = state;
  const field = `${script}InstallScript` as const;
  if (!installer.source.manifest[field]) return;
  if (script === "post" && !session.options.atomic) {
    header.markInstallPartial();
    session.commit();
    session.access.publishReceipts();
  }
  session.emit({ type: "script-start", script });
  const scope =
    script === "post" ? applyEnvironmentAdditions(session.scope, await assessor.getAdditionsBefore()) : session.scope;
  const step = new StepRunner(session, scope, `the ${script}-install script`);
  try {
    await step.executeStep(() => step.runScript(compileInstallScript(installer.source, field)));
  } catch (thrown) {
    session.emit({ type: "script-end", script, ok: false });
    throw toFitoutError(thrown, { task: `${script}-install script`, place: locateKeys(installer.source, [field]) });
  }
  session.emit({ type: "script-end", script, ok: true });
  result.changed = true;
  session.commitUnlessAtomic();
}
