// Public API: every export must stay backward compatible.
import { FitoutError } from "../core/util/errors.ts";
import type { PluginSetup } from "../core/host/types.ts";
import type { ConformanceReport, ManagerExamples } from "../plugins/features/authoring/conformance/types.ts";
import { createHost } from "./create-host.ts";

export type {
  CheckResult,
  ConformanceReport,
  ManagerExamples,
} from "../plugins/features/authoring/conformance/types.ts";

/**
 * Runs the conformance suite on `plugin`, a manager's setup function, path or package name, and returns the report.
 * Each check runs in temporary home and project directories. `examples` defaults to the module's `examples` export.
 */
export async function testManager(
  plugin: string | PluginSetup,
  examples?: ManagerExamples,
): Promise<ConformanceReport> {
  const { runConformanceSuite } = await import("../plugins/features/authoring/conformance/suite.ts");
  return runConformanceSuite(plugin, examples, { createHost, cwd: process.cwd(), env: process.env });
}

/** Calls `testManager` and returns the report. If a check fails, rejects with ECONFORMANCE and the failed checks. */
export async function assertConformance(
  plugin: string | PluginSetup,
  examples?: ManagerExamples,
): Promise<ConformanceReport> {
  const report = await testManager(plugin, examples);
  if (report.ok) return report;
  const failed = report.checks.flatMap(({ name, status, message }) =>
    status === "failed" ? `${name}: ${message}` : [],
  );
  throw new FitoutError(
    "ECONFORMANCE",
    [`the manager "${report.manager}" does not conform to the manager contract`, ...failed].join("\n  "),
  );
}
