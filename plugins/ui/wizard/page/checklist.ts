import type { ChecklistItem, FileChange } from "../../progress/types.ts";
import type { SessionView } from "../protocol.ts";
import { sendAction } from "./connection.ts";
import { getElement, drawList, createElement, setText } from "./dom.ts";

const MAX_DIFF_LINES = 2000;
const DIFF_CLASSES: Record<string, string> = { "+": "added", "-": "removed", "@": "muted" };

function createItemRow(session: number, { index, name, description, optional }: Omit<ChecklistItem, "ticked">) {
  const checkbox = createElement("input", { type: "checkbox", disabled: !optional });
  checkbox.onchange = () => sendAction({ type: "tick", session, index, ticked: checkbox.checked });
  return createElement(
    "label",
    { className: optional ? "item" : "item locked" },
    checkbox,
    createElement(
      "span",
      {},
      createElement("strong", {}, name),
      createElement("span", { className: "muted" }, description),
    ),
    createElement("span", { className: "badge" }),
  );
}

/** Updates the checkbox and badge of `row` without recreating the element, so that the checkbox retains focus. */
function updateItemRow(row: Element, { optional, ticked, status }: ChecklistItem) {
  const checkbox = row.querySelector("input")!;
  // Compare with the last received value, so that a stale view does not revert the user's click.
  if (checkbox.dataset.ticked !== String(ticked)) checkbox.checked = ticked;
  checkbox.dataset.ticked = String(ticked);
  setText(row.querySelector(".badge")!, status ?? (optional ? "optional" : "required"));
}

function createChangeRow({ text, replacing, patch }: FileChange): HTMLElement {
  const className = replacing ? "change replacing" : "change";
  if (patch === undefined) return createElement("p", { className }, text);
  // Skip the two header lines of the patch, which repeat the path.
  const lines = patch.split("\n").slice(2);
  const omittedCount = lines.length - MAX_DIFF_LINES;
  const diff = createElement(
    "pre",
    {},
    ...lines
      .slice(0, MAX_DIFF_LINES)
      .map((line) => createElement("span", { className: DIFF_CLASSES[line.charAt(0)] ?? "" }, `${line}\n`)),
    omittedCount > 0 && `… ${omittedCount} more lines, which "fitout plan --diff" shows`,
  );
  return createElement("details", { className, open: replacing }, createElement("summary", {}, text), diff);
}

export function drawChecklist(sessions: readonly SessionView[]): void {
  const lists = sessions.map(({ title, checklist }, session) => ({
    title,
    session,
    items: checklist.map(({ ticked, status, ...item }) => item),
  }));
  drawList(getElement("checklist"), lists, ({ title, session, items }) =>
    createElement(
      "fieldset",
      {},
      createElement("legend", {}, title),
      ...items.map((item) => createItemRow(session, item)),
      items.length === 0 && createElement("p", { className: "item muted" }, "There is nothing to choose."),
    ),
  );
  const items = sessions.flatMap(({ checklist }) => checklist);
  for (const [index, row] of [...getElement("checklist").querySelectorAll("label")].entries())
    updateItemRow(row, items[index]!);

  const changes = sessions.flatMap((session) => session.changes);
  for (const [id, replacing] of [
    ["replacements", true],
    ["writes", false],
  ] as const) {
    const rows = changes.filter((change) => change.replacing === replacing);
    getElement(id).hidden = rows.length === 0;
    drawList(getElement(id).lastElementChild!, rows, createChangeRow);
  }
  const warnings = sessions.flatMap((session) => session.warnings);
  drawList(getElement("warnings"), warnings, (text) => createElement("p", { className: "note warning" }, text));
}
