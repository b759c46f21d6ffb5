import os from "node:os";

const formatTable = (header, rows) =>
  [header, header.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");

function formatMetrics({ skipped, seconds, megabytes }) {
  if (skipped) return `not run: ${skipped}`;
  return `${seconds.toFixed(seconds < 1 ? 3 : 2)} s${megabytes ? `, ${Math.round(megabytes)} MB` : ""}`;
}

function buildTimeRows({ name, skipped, work, results }) {
  if (skipped) return [[name, "", "", formatMetrics({ skipped }), ""]];
  const [baseline] = Object.values(results);
  return Object.entries(results).map(([candidate, result], index) => {
    const ratio = result.seconds / baseline.seconds;
    const relative = Number.isNaN(ratio) ? "" : ratio.toFixed(2);
    return [index === 0 ? name : "", index === 0 ? work : "", candidate, formatMetrics(result), relative];
  });
}

/** Each of `targets` is `{ label, value, limit }`. `value` is NaN if a candidate did not run. */
function buildTargetRows({ name, targets = [] }) {
  return targets.map(({ label, value, limit }) => {
    if (Number.isNaN(value)) return [name, label, limit, "", "not measured"];
    return [name, label, limit, value.toFixed(limit < 100 ? 2 : 0), value <= limit ? "met" : "**missed**"];
  });
}

/** Formats `outcomes` as the Markdown tables of docs/performance.md. */
export function formatReport(outcomes, { runs, load }) {
  const systemInfo = [
    `${os.availableParallelism()} cores of ${os.cpus()[0].model}`,
    `${Math.round(os.totalmem() / 2 ** 30)} GiB`,
    `${os.type()} ${os.release().split("-")[0]}`,
    `Node ${process.versions.node}`,
    ...new Set(outcomes.flatMap(({ versions = [] }) => versions)),
  ];
  const notes = [
    `Medians of ${runs} on ${systemInfo.join(", ")}.`,
    `The load average at the start was ${load.toFixed(1)}.`,
  ];
  return [
    notes.join("\n"),
    formatTable(["Scenario", "Work", "Candidate", "Median", "Relative"], outcomes.flatMap(buildTimeRows)),
    formatTable(["Scenario", "Target", "At most", "Measured", "Result"], outcomes.flatMap(buildTargetRows)),
  ].join("\n\n");
}
