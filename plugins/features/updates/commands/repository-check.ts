import { formatCount } from "../../../../core/util/quantities.ts";
import { redact } from "../../../../core/util/redact.ts";
import type { Invocation } from "../../../../sdk/contract/cli.ts";
import type { Updates, RepositoryWarning } from "../types.ts";

export async function runRepositoryCheck(updates: Updates, { args, print, signal }: Invocation): Promise<number> {
  const url = args[0]!;
  const { checked, problems, advice } = await updates.audit(url, { signal });
  const ok = problems.length === 0;
  const createLineFormatter = (symbol: string) => (warning: RepositoryWarning) =>
    `${symbol} ${redact(url)}:${warning.line}  ${warning.text}`;
  const urlCountText = `${checked} ${checked === 1 ? "URL" : "URLs"}`;
  const summary = ok ? "no problems" : formatCount(problems.length, "problem");
  print({ ok, checked, problems, advice }, () => [
    ...problems.map(createLineFormatter("✖")),
    ...advice.map(createLineFormatter("!")),
    `Checked ${urlCountText}: ${summary}.`,
  ]);
  return ok ? 0 : 1;
}
