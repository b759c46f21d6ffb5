import { throwIfCancelled, toFitoutError, type FitoutError } from "../../../../core/util/errors.ts";
import type { PluginSetup } from "../../../../core/host/types.ts";
import { CHECKS } from "./checks.ts";
import { readExamples } from "./examples.ts";
import { HOOK_CHECKS } from "./hook-checks.ts";
import { Fixture } from "./fixture.ts";
import type { CheckResult, ConformanceReport, ManagerExamples, SuiteEnvironment } from "./types.ts";

function formatError({ message, errors = [], output }: FitoutError): string {
  return [message, ...errors.map(formatError), ...(output ? [output.trimEnd()] : [])].join("\n");
}

async function identifyManager(fixture: Fixture) {
  await fixture.loadPlugin();
  const definition = fixture.host.services.engine.definitionOf(fixture.name);
  const optional = HOOK_CHECKS.filter(([, hook]) => definition[hook]).map(([name, , check]) => [name, check] as const);
  return { manager: fixture.name, optional };
}

/** Runs every applicable check on `plugin` and returns the report. Check failures are reported, not thrown. */
export async function runConformanceSuite(
  plugin: string | PluginSetup,
  examplesOrPath: ManagerExamples | string | undefined,
  environment: SuiteEnvironment,
): Promise<ConformanceReport> {
  const examples = await readExamples(plugin, examplesOrPath, environment);
  const { manager, optional } = await Fixture.run(plugin, examples, environment, identifyManager);
  const checks: CheckResult[] = [];
  for (const [name, check] of [...Object.entries(CHECKS), ...optional]) {
    try {
      const message = await Fixture.run(plugin, examples, environment, check);
      checks.push(message ? { name, status: "skipped", message } : { name, status: "passed" });
    } catch (error) {
      checks.push({ name, status: "failed", message: formatError(toFitoutError(error)) });
    }
    throwIfCancelled(environment.signal);
  }
  return { manager, ok: checks.every(({ status }) => status !== "failed"), checks };
}
