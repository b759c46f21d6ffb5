import { defineManager } from "fitout/sdk";

const LABEL_LENGTH = 60;

export default defineManager({
  name: "message",
  syntax: { stringItem: "content" },
  description: "Shows a note to the user",
  schema: (z) => z.string().min(1),
  placeholder: true,
  describe(text) {
    const line = text.trim().replace(/\n.*/s, "…");
    return line.length > LABEL_LENGTH ? `${line.slice(0, LABEL_LENGTH - 1)}…` : line;
  },
  writtenPaths: () => [],
  execute(text, context) {
    context.notify("info", text.trimEnd());
    return { changed: false };
  },
});
