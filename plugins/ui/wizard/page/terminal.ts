import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import { sendAction } from "./connection.ts";
import { getElement } from "./dom.ts";

const RESET = "\x1bc";
/** Output is dropped while more than this number of characters await rendering, so that the page remains responsive. */
const BACKLOG_LIMIT = 4 * 2 ** 20;

const terminal = new Terminal({
  convertEol: true,
  fontSize: 13,
  lineHeight: 1.2,
  fontFamily: 'ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace',
  scrollback: 5000,
  minimumContrastRatio: 4.5,
  cursorInactiveStyle: "none",
  theme: { background: "#0d1316", foreground: "#d5dde1", cyan: "#5eead4", brightCyan: "#5eead4" },
});
const fitAddon = new FitAddon();
let pendingReplayCount = 0;
let backlog = 0;

terminal.loadAddon(fitAddon);
terminal.onResize(({ cols, rows }) => sendAction({ type: "resize", columns: cols, rows }));
terminal.onData((text) => {
  // Replayed output may contain terminal queries. Discard the responses, which no process is waiting for.
  if (pendingReplayCount === 0 || !text.startsWith("\x1b")) sendAction({ type: "input", text });
});
terminal.attachCustomKeyEventHandler(({ key, ctrlKey, shiftKey }) => {
  // Tab moves the focus, unless a full-screen program is using the alternate buffer.
  if (key === "Tab") return !shiftKey && terminal.buffer.active.type === "alternate";
  const isClipboardKey = ctrlKey && (key === "v" || (key === "c" && terminal.hasSelection()));
  return !isClipboardKey;
});

function resizeTerminalToContainer() {
  if (getElement("terminal").clientHeight > 0) fitAddon.fit();
}

/** Opens `terminal` only if the container element is visible, because xterm.js measures the font in `terminal.open`. */
export function openTerminal(): void {
  if (terminal.element || getElement("terminal").clientHeight === 0) return;
  terminal.open(getElement("terminal"));
  new ResizeObserver(resizeTerminalToContainer).observe(getElement("terminal"));
  resizeTerminalToContainer();
}

export function writeOutput(text: string, { replay }: { replay: boolean }): void {
  if (backlog > BACKLOG_LIMIT) return;
  backlog += text.length;
  if (replay) pendingReplayCount++;
  terminal.write(replay ? RESET + text : text, () => {
    backlog -= text.length;
    if (replay) pendingReplayCount--;
  });
}

export function focusTerminal(): void {
  terminal.focus();
}

export function setInputEnabled(enabled: boolean): void {
  terminal.options.disableStdin = !enabled;
  if (!enabled) terminal.blur();
}
