// Runs a task with `root: true` under sudo. Reads the request from the first argument, or from stdin if it is absent.
import { text } from "node:stream/consumers";
import { preferBuiltIns } from "../core/util/built-in-names.ts";
import config from "../config.json" with { type: "json" };
import { toFitoutError } from "../core/util/errors.ts";
import { formatErrorLines } from "../core/util/terminal-text.ts";
import { encodeReply, type Reply, type Request } from "../plugins/features/root/protocol.ts";
import { handleRequest, createWorkspaceOptions } from "../plugins/features/root/serve.ts";
import type { InstallEvent } from "../plugins/install/engine/types.ts";
import { createHost } from "./create-host.ts";

const [argument] = process.argv.slice(2);
const abortController = new AbortController();
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => abortController.abort());
// If the parent fitout process has exited, the task's result cannot be recorded.
process.stdout.on("error", () => abortController.abort());
process.umask(0o022);

/** Writes `reply` to stdout. If `argument` is set, the process is an undo command and prints human-readable text. */
function sendReply(reply: Reply | undefined): void {
  if (reply && !argument) process.stdout.write(encodeReply(reply));
  else if (reply && "error" in reply) console.log(formatErrorLines(reply.error).join("\n"));
  else if (reply && "uninstalled" in reply)
    for (const { subject, reason } of reply.uninstalled.kept) console.log(`Kept ${subject}: ${reason}`);
  else if (reply && "event" in reply && reply.event.type === "message") console.log(reply.event.text);
}

try {
  const request = JSON.parse(argument ?? (await text(process.stdin))) as Request;
  const c9 = { packagePath: "fitout/plugins/c9", ...createWorkspaceOptions(request) };
  const host = await createHost({ config: [...config, c9] });
  const options = { signal: abortController.signal, onEvent: (event: InstallEvent) => sendReply({ event }) };
  sendReply(await handleRequest(preferBuiltIns(host.services), request, options).finally(() => host.close()));
} catch (error) {
  sendReply({ error: toFitoutError(error).toJSON() });
  process.exitCode = 1;
}
