import "@xterm/xterm/css/xterm.css";
import "./page/frame.css";
import "./page/checklist.css";
import "./page/run.css";
import { drawChecklist } from "./page/checklist.ts";
import { subscribeToMessages, sendAction } from "./page/connection.ts";
import { getElement, drawList, createElement, setText } from "./page/dom.ts";
import { drawRunPage } from "./page/run.ts";
import { writeOutput } from "./page/terminal.ts";
import type { View } from "./protocol.ts";

type Page = "introduction" | "choices" | "run";
type Button = [label: string, onClick: () => void] | undefined;

let view: View;
/** The index of the displayed introduction. Equals the introduction count once the user has read all introductions. */
let introductionIndex = 0;
let renderedStateKey = "";

function navigateIntroductions(offset: number) {
  introductionIndex += offset;
  drawPage();
}

function setButton(id: string, button: Button) {
  getElement(id).hidden = !button;
  setText(getElement(id), button?.[0] ?? "");
  // Ignore the second click of a double click, because the first click may have assigned a different
  // action to the button.
  getElement(id).onclick = ({ detail }) => detail < 2 && button?.[1]();
}

function createForwardButton(page: Page): Button {
  if (page === "introduction") return ["Next", () => navigateIntroductions(1)];
  if (page === "choices") return ["Install", () => sendAction({ type: "start" })];
  return view.phase === "failed" && !view.ended ? ["Retry", () => sendAction({ type: "retry" })] : undefined;
}

function drawFooterText() {
  let footerText = "";
  if (view.ended) footerText = `You can close this page.${view.logPath ? `\nLog: ${view.logPath}` : ""}`;
  else if (view.failure?.skippable) footerText = "Skip continues without the failed task.";
  else if (view.phase === "failed") footerText = "Retry reads the installer again, and skips finished tasks.";
  else if (!getElement("choices").hidden) {
    const items = view.sessions
      .flatMap((session) => session.checklist)
      .filter(({ status }) => status !== "not applicable");
    const selected = items.length > 0 && `${items.filter(({ ticked }) => ticked).length} of ${items.length} selected`;
    footerText = [selected, view.isPlanning && "Checking what will change…"].filter(Boolean).join(" · ");
  }
  setText(getElement("remark"), footerText);
}

/** Creates the footer button that scrolls to the replacements, which may be below a long checklist. */
function createReplacementsButton(): Button {
  const changes = view.sessions.flatMap((session) => session.changes).filter(({ replacing }) => replacing);
  if (changes.length === 0) return undefined;
  return [`${changes.length} to replace`, () => getElement("replacements").scrollIntoView()];
}

function drawHeader(page: Page, hasIntroduction: boolean) {
  const title = view.sessions.map((session) => session.title).join(", ");
  document.title = `${title} · fitout`;
  setText(getElement("title"), title);
  const names = [...(hasIntroduction ? ["Introduction"] : []), "Tasks", "Install"];
  const current = names.length - { introduction: 3, choices: 2, run: 1 }[page];
  const steps = names.map((name, index) => ({
    name,
    className: index < current || view.phase === "succeeded" ? "done" : "",
    ariaCurrent: index === current ? "step" : null,
  }));
  drawList(getElement("steps"), steps, ({ name, ...properties }) =>
    createElement("li", properties, createElement("span", {}, name)),
  );
}

function createIntroductionFrame(session: number): HTMLElement {
  const frame = createElement("iframe", { title: "Introduction", src: `introduction/${session}` });
  frame.sandbox.add("allow-popups", "allow-popups-to-escape-sandbox");
  return frame;
}

function drawPage() {
  const introductions = view.sessions.flatMap((session, index) => (session.hasIntroduction ? index : []));
  const page: Page =
    view.phase !== "review"
      ? "run"
      : introductionIndex < introductions.length && !view.isRepeatedReview
        ? "introduction"
        : "choices";
  for (const pageId of ["introduction", "choices", "run"]) getElement(pageId).hidden = pageId !== page;
  drawHeader(page, introductions.length > 0);
  drawList(
    getElement("introduction"),
    page === "introduction" ? [introductions[introductionIndex]!] : [],
    createIntroductionFrame,
  );
  if (page === "run") drawRunPage(view);
  else drawChecklist(view.sessions);
  drawFooterText();
  getElement("repeated").hidden = !view.isRepeatedReview;
  setButton("show-replacements", page === "choices" ? createReplacementsButton() : undefined);

  const canCancel = !view.ended && view.phase !== "stopping";
  const cancel: Button = [view.phase === "failed" ? "Close" : "Cancel", () => sendAction({ type: "cancel" })];
  setButton("cancel", canCancel ? cancel : undefined);
  const canSkip = view.phase === "failed" && !view.ended && view.failure?.skippable;
  setButton("skip", canSkip ? ["Skip", () => sendAction({ type: "skip" })] : undefined);
  setButton(
    "back",
    page !== "run" && introductionIndex > 0 && !view.isRepeatedReview
      ? ["Back", () => navigateIntroductions(-1)]
      : undefined,
  );
  setButton("forward", createForwardButton(page));
  const stateKey = `${view.phase} ${introductionIndex}`;
  if (stateKey !== renderedStateKey) getElement("forward").focus();
  renderedStateKey = stateKey;
}

// Ignore auto-repeated Enter, which would press each newly focused button and then answer a script's prompts.
addEventListener(
  "keydown",
  (event) => {
    if (event.key !== "Enter" || !event.repeat) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

subscribeToMessages((message) => {
  if (message.type !== "view") return writeOutput(message.text, { replay: message.type === "replay" });
  view = message.view;
  drawPage();
});
