import { formatBytes } from "../../../../core/util/quantities.ts";
import { toSingleLine } from "../../../../core/util/terminal-text.ts";
import type { Invocation } from "../../../../sdk/contract/cli.ts";
import type { BundleOptions, BundleReport, BundleServices } from "../types.ts";
import { buildBundle } from "./build.ts";

const MAX_LISTED_ITEMS = 20;

function formatSection(title: string, items: string[]): string[] {
  if (items.length === 0) return [];
  const overflow =
    items.length > MAX_LISTED_ITEMS ? [`and ${items.length - MAX_LISTED_ITEMS} more (--json lists all)`] : [];
  return [title, ...[...items.slice(0, MAX_LISTED_ITEMS), ...overflow].map((item) => `  ${item}`)];
}

function formatReport(report: BundleReport, displayPath: string): string[] {
  const { name, bytes, platforms, node, network, expects, leftOut } = report;
  const networkLines = network.map(({ task, manager, labels }) =>
    `  ${task} (${manager}) ${labels.join(", ")}`.trimEnd(),
  );
  return [
    `Wrote ${displayPath}: ${toSingleLine(name)} for ${platforms.join(", ")}${node ? `, with Node.js ${node}` : ""} (${formatBytes(bytes)}).`,
    ...formatSection("Excluded (add with --include):", leftOut),
    ...formatSection("Not bundled, so these must exist on the target:", expects),
    ...(networkLines.length > 0 ? ["May still need a network:", ...networkLines] : ["No step needs a network."]),
    ...(node ? [] : ["A target without Node.js will fetch it; --with-node embeds it."]),
  ];
}

export async function runBundleCommand(services: BundleServices, invocation: Invocation): Promise<void> {
  const flags = invocation.flags as unknown as BundleOptions & { platform: string[]; plugin?: string[] };
  const installer = await services.engine.open(invocation.args[0] ?? ".", { vars: invocation.vars });
  invocation.trust.grant(installer.source.file);
  try {
    const report = await buildBundle(services, installer, {
      ...flags,
      platforms: flags.platform,
      plugins: flags.plugin,
      vars: invocation.vars,
      signal: invocation.signal,
      onEvent: invocation.report,
    });
    if (invocation.flags.config !== undefined) {
      const text =
        "The bundle runs with fitout's own config.json: list other plugins in the installer, or use --plugin.";
      invocation.report({ type: "message", level: "warning", text });
    }
    invocation.print(report, () => formatReport(report, flags.output));
  } finally {
    installer.close();
  }
}
