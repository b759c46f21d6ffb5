import assert from "node:assert/strict";
import { PassThrough } from "node:stream";
import { LiveView } from "../../../../plugins/ui/terminal/live-view.ts";

describe("the terminal wizard's live view", () => {
  // With a real process, this event order occurs only intermittently.
  it("shows the output that arrives after a command has detached from the terminal", () => {
    const stdout = new PassThrough({ encoding: "utf8" });
    let keyboard;
    const terminal = { attach: (input) => ((keyboard = input), () => {}) };
    const invocation = { streams: { stdout }, paint: (style, text) => text, terminal };
    const view = new LiveView({ rows: [] }, invocation, { isTitlePrinted: true });
    const detach = view.terminal.attach({ write() {}, resize() {} });
    view.handleEvent({ type: "output", text: "Colour? " });
    keyboard.write("green\r");
    detach();
    view.handleEvent({ type: "output", text: "green\r\n" });
    view.close();
    assert.equal(stdout.read(), "Colour? green\r\n\n");
  });
});
