import { createRequire } from "node:module";
import { cleanUp } from "./clean-up.js";
import { requireCondition, waitFor } from "./tools.js";
import { fitoutCommand } from "./workspace.js";

const require = createRequire(import.meta.url);

export function requirePty(test) {
  try {
    require("node-pty");
  } catch {
    requireCondition(test, false, "node-pty");
  }
}

/**
 * Runs fitout in a pty, read through a terminal emulator. A parent shell reports the exit status and whether the
 * terminal settings were restored. `line` is shell code in which `"$@"` is the command, and `fitout` overrides the
 * argv that starts it.
 */
export function runOnScreen(workspace, args, { columns = 80, rows = 24, env, line = '"$@"', fitout } = {}) {
  fitout ??= [process.execPath, fitoutCommand];
  const { Terminal } = require("@xterm/headless");
  const emulator = new Terminal({ cols: columns, rows, allowProposedApi: true });
  const script = `trap : INT; before=$(stty -g); ${line}; status=$?
    [ "$(stty -g)" = "$before" ] && settings=kept; printf '\\033]777;%s;%s\\007' $status "$settings"; read -r _`;
  const child = require("node-pty").spawn("bash", ["-c", script, "bash", ...fitout, ...args], {
    name: env?.TERM ?? "xterm-256color",
    cols: columns,
    rows,
    cwd: workspace.project,
    env: { ...workspace.env, ...env },
  });
  cleanUp(() => child.kill("SIGHUP"));

  let exitReport;
  emulator.parser.registerOscHandler(777, (data) => (exitReport = data.split(";")));
  const screen = {
    /** All output written to the terminal, including escape sequences. */
    raw: "",
    /** The rendered text, including the scrollback. */
    get text() {
      const buffer = emulator.buffer.active;
      const lines = Array.from({ length: buffer.length }, (_, row) => buffer.getLine(row));
      const joined = lines.map((bufferLine) => (bufferLine.isWrapped ? "" : "\n") + bufferLine.translateToString(true));
      return joined.join("").slice(1).trimEnd();
    },
    type: (keys) => child.write(keys),
    resize(width) {
      emulator.resize(width, rows);
      child.resize(width, rows);
    },
    sees: (pattern) =>
      waitFor(() => pattern.test(screen.text), pattern).catch((error) => {
        throw new Error(`${error.message} on this screen:\n${screen.text}`);
      }),
    /** Waits for the exit. `restored` is whether the settings, the cursor and the main screen were restored. */
    async finished() {
      const [status, settings] = await waitFor(() => exitReport, "the command to end");
      const showsCursor = screen.raw.lastIndexOf("\x1b[?25h") >= screen.raw.lastIndexOf("\x1b[?25l");
      const restored = settings === "kept" && showsCursor && emulator.buffer.active.type === "normal";
      return { status: Number(status), restored, text: screen.text };
    },
  };
  child.onData((data) => {
    screen.raw += data;
    emulator.write(data);
  });
  return screen;
}
