import { getAssetPath } from "../../../core/util/package-files.ts";
import { formatCount } from "../../../core/util/quantities.ts";
import type { Services } from "../../../core/host/types.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import { runConformanceSuite } from "./conformance/suite.ts";
import type { CheckResult, CreateHost } from "./conformance/types.ts";

const STATUS_SYMBOLS = { passed: ["green", "✔"], failed: ["red", "✖"], skipped: ["dim", "-"] } as const;

export async function runTestCommand(invocation: Invocation, { c9, loader }: Pick<Services, "c9" | "loader">) {
  const { args, flags, paint, print, signal } = invocation;
  const { exports } = await loader.load(getAssetPath("authoring", "library.mjs"));
  const environment = { createHost: exports.createHost as CreateHost, cwd: c9.cwd, env: c9.env, signal };
  const report = await runConformanceSuite(args[0]!, flags.examples as string | undefined, environment);

  const formatResult = ({ name, status, message }: CheckResult) => {
    const [style, symbol] = STATUS_SYMBOLS[status];
    return `${paint(style, symbol)} ${name}${message ? `: ${message}` : ""}`.split("\n");
  };
  const countChecksByStatus = (status: string) => report.checks.filter((check) => check.status === status).length;
  print(report, () => [
    `${paint("bold", report.manager)}: ${formatCount(report.checks.length, "check")}`,
    ...report.checks.flatMap(formatResult),
    `${countChecksByStatus("passed")} passed, ${countChecksByStatus("failed")} failed, ${countChecksByStatus("skipped")} skipped`,
  ]);
  return report.ok ? 0 : 1;
}
