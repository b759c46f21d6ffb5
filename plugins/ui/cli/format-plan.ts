import { toSingleLine, stripControlCharacters } from "../../../core/util/terminal-text.ts";
import { formatCount } from "../../../core/util/quantities.ts";
import type { Plan, PlannedTask, PlannedUndo, PlanNode } from "../../install/engine/types.ts";
import type { Paint, Style } from "../../../sdk/contract/cli.ts";

const MARKS: Record<PlannedTask["status"], [string, Style]> = {
  pending: ["+", "cyan"],
  blocked: ["✖", "red"],
  undecided: ["?", "yellow"],
  unchanged: ["✔", "green"],
  skipped: ["-", "dim"],
};

/** Prefixes the lines of `blocks` with box-drawing characters, as the children of one tree node. */
function formatTreeChildren(blocks: string[][], paint: Paint): string[] {
  return blocks.flatMap((block, index) => {
    const [first, rest] = index === blocks.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    return block.map((line, row) => paint("dim", row === 0 ? first : rest) + line);
  });
}

const getChildNodes = (tree: PlanNode) => (tree.type === "all" ? tree.steps : [tree]);

type PlanStepNode = Extract<PlanNode, { type: "step" }>;

const DIFF_STYLES: Record<string, Style> = { "+": "green", "-": "red", "@": "cyan" };

function formatStep({ manager, label, available, satisfied, reversible }: PlanStepNode, paint: Paint): string {
  const text = toSingleLine(`${manager}: ${label}`);
  if (!available) return `${text}  ${paint("red", "[not available]")}`;
  if (satisfied) return `${text}  ${paint("green", "[already there]")}`;
  return reversible ? text : `${text}  ${paint("yellow", "[cannot be undone]")}`;
}

function formatPatch(patch: string, paint: Paint): string[] {
  const lines = stripControlCharacters(patch).replace(/\n$/, "").split("\n");
  return lines.map((line) => {
    const style = /^(\+\+\+|---) /.test(line) ? "bold" : DIFF_STYLES[line.charAt(0)];
    return style ? paint(style, line) : line;
  });
}

function formatModifiedTask({ name, modified = [] }: PlannedTask, paint: Paint): string[] {
  const annotation = paint("dim", "(modified: install keeps your changes, and --force replaces them)");
  const lines = modified.flatMap(({ subject, detail = "was modified", patch }) => [
    paint("yellow", toSingleLine(`! ${subject} ${detail}`)),
    ...(patch ? formatPatch(patch, paint) : []),
  ]);
  return [
    `${paint("yellow", "!")} ${paint("bold", toSingleLine(name))} ${annotation}`,
    ...lines.map((line) => `  ${line}`),
  ];
}

/** Returns lines that describe the replacements, unwritable paths and diffs of `step`. */
function formatFileEffects(step: PlanStepNode, paint: Paint): string[] {
  const { replaces = [], mayReplaceIn = [], unwritable = [], diffs = [] } = step;
  return [
    ...replaces.map(({ path, files }) =>
      paint("yellow", `! replaces ${toSingleLine(path)} (${formatCount(files, "file")} of yours)`),
    ),
    ...mayReplaceIn.map((directory) => paint("yellow", `! may replace files of yours in ${toSingleLine(directory)}`)),
    ...unwritable.map(({ path, reason }) => paint("red", toSingleLine(`✖ cannot write ${path}: ${reason}`))),
    ...diffs.flatMap(({ patch }) => formatPatch(patch, paint)),
  ];
}

/** Returns the display lines of `node` and its descendants. `isReached` is true if the install would execute `node`. */
function formatNode(node: PlanNode, isReached: boolean, paint: Paint): string[] {
  const styleNodeText = (text: string) => (isReached ? text : paint("dim", text));
  if (node.type === "step") {
    if (!isReached) return [styleNodeText(toSingleLine(`${node.manager}: ${node.label}`))];
    const inner = node.tree
      ? formatTreeChildren(
          getChildNodes(node.tree).map((part) => formatNode(part, true, paint)),
          paint,
        )
      : [];
    const undo = node.undo
      ? [paint("dim", `undo: ${toSingleLine(node.undo)}  [on uninstall, or if a first run fails]`)]
      : [];
    return [formatStep(node, paint), ...undo, ...formatFileEffects(node, paint), ...inner];
  }
  if (node.type === "all") {
    const steps = node.steps.map((step) => formatNode(step, isReached, paint));
    return steps.length === 1 ? steps.flat() : [styleNodeText("all of"), ...formatTreeChildren(steps, paint)];
  }
  if (node.branches.length === 1) return formatNode(node.branches[0]!.tree, isReached, paint);
  const branches = node.branches.map(({ chosen, reason, tree }) => {
    const [first, ...rest] = formatNode(tree, isReached && chosen, paint);
    const mark = isReached && chosen ? paint("cyan", "● ") : paint("dim", "○ ");
    const reasonSuffix = !chosen && reason ? paint("dim", `  [${toSingleLine(reason)}]`) : "";
    return [`${mark}${first}${reasonSuffix}`, ...rest.map((line) => `  ${line}`)];
  });
  return [styleNodeText("one of"), ...formatTreeChildren(branches, paint)];
}

function formatTask({ name, status, reason, optional, tree }: PlannedTask, paint: Paint): string[] {
  const [mark, style] = MARKS[status];
  const annotation = `${optional ? "optional, " : ""}${status}${reason && reason !== status ? `: ${toSingleLine(reason)}` : ""}`;
  const heading = `${paint(style, mark)} ${paint("bold", toSingleLine(name))} ${paint("dim", `(${annotation})`)}`;
  if (status === "unchanged" || status === "skipped") return [heading];
  const steps = getChildNodes(tree).map((node) => formatNode(node, true, paint));
  return [heading, ...formatTreeChildren(steps, paint).map((line) => `  ${line}`)];
}

function formatUndoScript({ task, label, status, reason }: PlannedUndo, paint: Paint): string {
  const outcomes = {
    waiting: "waits for uninstall or --prune",
    pending: "will run",
    skipped: `will be skipped: ${reason}`,
    blocked: `cannot run: ${reason}`,
  };
  return `${paint(status === "blocked" ? "red" : "yellow", "!")} ${toSingleLine(`The undo script of ${task} (${label}) ${outcomes[status]}`)}`;
}

function formatPlanSummary({ pending, tasks }: Plan): string {
  if (!pending) return "Nothing to do.";
  const countTasks = (status: string) => tasks.filter((task) => task.status === status).length;
  const others = ["blocked", "undecided"].flatMap((status) =>
    countTasks(status) > 0 ? `, ${countTasks(status)} ${status}` : [],
  );
  return `${formatCount(countTasks("pending"), "task")} to install${others.join("")}.`;
}

export function formatPlan(plan: Plan, paint: Paint): string[] {
  const formatScript = (phase: "pre" | "post", name: string) =>
    plan.scripts.includes(phase) ? [`${paint("cyan", "+")} ${name}  ${paint("yellow", "[cannot be undone]")}`] : [];
  return [
    paint("bold", toSingleLine(`Plan for ${plan.name} ${plan.version ?? ""}`).trimEnd()),
    ...formatScript("pre", "Pre-install script"),
    ...plan.tasks.flatMap((task) => (task.modified ? formatModifiedTask : formatTask)(task, paint)),
    ...formatScript("post", "Post-install script"),
    ...plan.leftovers.map(
      (name) => `${paint("yellow", "!")} ${toSingleLine(name)} left the installer; --prune removes it`,
    ),
    ...(plan.undoScripts ?? []).map((script) => formatUndoScript(script, paint)),
    ...plan.warnings.map((warning) => `${paint("yellow", "!")} ${toSingleLine(warning)}`),
    formatPlanSummary(plan),
  ];
}
