import type { Phase, Question, View } from "../protocol.ts";
import { sendAction } from "./connection.ts";
import { getElement, setText } from "./dom.ts";
import { drawTasks } from "./tasks.ts";
import { setInputEnabled, focusTerminal, openTerminal } from "./terminal.ts";

const TABS = ["cause", "terminal", "log"] as const;
const MARKS: Partial<Record<Phase, string>> = { succeeded: "installed", failed: "failed", cancelled: "cancelled" };

const answerInput = getElement<HTMLInputElement>("answer");
let shownPhase: Phase | undefined;
let shownQuestion: Question | undefined;

function showTab(activeTab: (typeof TABS)[number]) {
  for (const tab of TABS) {
    getElement(tab).hidden = tab !== activeTab;
    getElement(`show-${tab}`).ariaPressed = String(tab === activeTab);
  }
  getElement("log").scrollTop = getElement("log").scrollHeight;
  openTerminal();
}

for (const tab of TABS) getElement(`show-${tab}`).onclick = () => showTab(tab);

getElement("question").onsubmit = (event) => {
  event.preventDefault();
  if (shownQuestion) sendAction({ type: "answer", id: shownQuestion.id, text: answerInput.value });
  answerInput.value = "";
};

for (const text of ["yes", "no"]) {
  getElement(text).onclick = ({ detail }) =>
    detail < 2 && shownQuestion && sendAction({ type: "answer", id: shownQuestion.id, text });
}

function formatOutcome({
  phase,
  sessions,
  failure,
  question,
  delay,
  cancelReason,
}: View): [headline: string, subline: string] {
  const rows = sessions.flatMap((session) => session.rows);
  const running = rows.find((row) => row.state === "running");
  if (phase === "running") {
    const name = running?.name ?? "Checking for pending tasks";
    if (question) return ["Waiting for your answer", name];
    const stalled = sessions
      .flatMap((session) => session.transfers)
      .find((transfer) => transfer.stalled && transfer.index === running?.index);
    if (stalled) return ["The download has stalled", `${stalled.name}: ${stalled.text}`];
    return [delay?.headline ?? "Installing", delay ? `${delay.text}\n${name}` : name];
  }
  if (phase === "stopping") return ["Stopping", "The unfinished task is being undone."];
  if (failure?.undoAdvice) return ["Not everything was undone", failure.undoAdvice];
  if (phase === "failed") return ["Installation failed", failure?.headline ?? ""];
  if (phase === "succeeded") return ["All done", sessions.map((session) => session.summary ?? "").join("\n")];
  const hasCompletedTasks = rows.some((row) => row.state === "installed" || row.state === "unchanged");
  const outcome = hasCompletedTasks
    ? "Finished tasks are kept, and the next run resumes after them."
    : "No task was installed.";
  return [
    "Cancelled",
    cancelReason ? `${cancelReason.replace(/^cancelled, so/, "Your files were kept:")}.\n${outcome}` : outcome,
  ];
}

function drawQuestion(question: Question | undefined) {
  if (question?.id === shownQuestion?.id) return;
  shownQuestion = question;
  getElement("question").hidden = !question;
  answerInput.value = "";
  if (!question) return focusTerminal();
  setText(getElement("prompt"), question.prompt);
  answerInput.type = question.secret ? "password" : "text";
  const { choices } = question;
  answerInput.hidden = getElement("send").hidden = choices !== undefined;
  for (const key of ["yes", "no"] as const) {
    getElement(key).hidden = !choices;
    setText(getElement(key), choices?.[key] ?? "");
  }
  // Focus the non-destructive button, since a keystroke intended for another element may be pending.
  (choices ? getElement("no") : answerInput).focus();
}

/** Renders `view` as the page for a running or finished install. */
export function drawRunPage(view: View): void {
  const { phase, sessions, failure } = view;
  const [headline, subline] = formatOutcome(view);
  setText(getElement("headline"), headline);
  setText(getElement("subline"), subline);
  getElement("outcome-mark").className = `mark ${MARKS[phase] ?? "running"}`;
  getElement("run").dataset.phase = phase;

  const rows = sessions.flatMap((session) => session.rows);
  const finished = rows.filter((row) => ["installed", "unchanged", "skipped"].includes(row.state));
  getElement<HTMLProgressElement>("overall").value =
    phase === "succeeded" ? 1 : finished.length / Math.max(1, rows.length);
  drawTasks(sessions);

  getElement("show-cause").hidden = !failure;
  getElement("show-log").hidden = !failure?.log;
  getElement("typing").hidden = !view.acceptsInput;
  setText(getElement("cause"), failure ? `${failure.headline}\n\n${failure.details}` : "");
  setText(getElement("log"), failure?.log ?? "");
  // A rollback may also prompt for input.
  const isBusy = phase === "running" || phase === "stopping";
  setInputEnabled(isBusy);
  if (phase !== shownPhase) {
    showTab(failure ? "cause" : "terminal");
    if (isBusy) focusTerminal();
  }
  shownPhase = phase;
  drawQuestion(view.question);
}
