import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { formatBytes } from "../../../core/util/quantities.ts";
import type { Services } from "../../../core/host/types.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import type { LoadedInstaller, RunOptions } from "../../install/engine/types.ts";
import { Connection } from "./connection.ts";

export type RemoteServices = Pick<Services, "c9" | "proc" | "engine" | "bundle">;

export interface RemoteFlags {
  host: string;
  sshConfig?: string;
  into?: string;
  plugin?: string[];
  locked?: boolean;
  offline?: boolean;
}

export function createConnectionLostError(host: string, { stderrLines }: Connection): FitoutError {
  return new FitoutError("ECONNECTION", `the connection to ${host} was lost`, {
    details: [...stderrLines],
    hint: "Run the command again: it rolls back the interrupted task and resumes.",
  });
}

/** Returns the ssh arguments for `flags.host`, with overrides for ssh config options that could block indefinitely. */
async function buildSshArgs({ c9, proc }: RemoteServices, { flags, interactive, signal }: Invocation) {
  const { host, sshConfig } = flags as unknown as RemoteFlags;
  const config = sshConfig === undefined ? [] : ["-F", c9.resolve(sshConfig)];
  const { stdout } = await proc.query("ssh", [...config, "-G", "--", host], { signal });
  const options = [
    "RemoteCommand=none",
    ...(interactive ? [] : ["BatchMode=yes"]),
    ...(/^serveraliveinterval 0$/m.test(stdout) ? ["ServerAliveInterval=15"] : []),
  ];
  return [...config, "-T", ...options.flatMap((option) => ["-o", option]), "--", host];
}

/**
 * Returns whether to embed the local Node.js in the bundle for `host`. `remoteRuntime` is `npm` if the host has
 * Node.js and npm, `node` if the host has only Node.js, and `none` if the host has no supported Node.js.
 */
async function shouldEmbedNode({ c9, bundle }: RemoteServices, host: string, platform: string, remoteRuntime: string) {
  if (remoteRuntime === "npm") return false;
  const localPlatform = `${c9.platform}-${c9.arch}`;
  const embeddingError =
    platform === localPlatform
      ? await bundle.whyNodeStays()
      : `the host is ${platform}, but this machine is ${localPlatform}`;
  if (embeddingError === undefined || remoteRuntime === "node") return embeddingError === undefined;
  throw new FitoutError(
    "EPLATFORM",
    `${host} has no supported Node.js version and cannot use the local Node.js: ${embeddingError}`,
    {
      hint: `Nothing was changed. Install Node.js on ${host}, or run a bundle there, which can fetch it.`,
    },
  );
}

/** Connects to `--host`, uploads a bundle of `installer` for the host's platform, and returns the connection. */
export async function uploadBundle(
  services: RemoteServices,
  installer: LoadedInstaller,
  invocation: Invocation,
  { signal, onEvent }: RunOptions,
): Promise<Connection> {
  const { c9, bundle } = services;
  const { host, plugin: plugins, locked, offline } = invocation.flags as unknown as RemoteFlags;
  const emitMessage = (text: string, level: "info" | "warning" = "info") => onEvent?.({ type: "message", level, text });
  const connection = new Connection(await buildSshArgs(services, invocation), await bundle.surveyScript(), c9);
  const destroyConnection = () => connection.killProcess();
  signal?.addEventListener("abort", destroyConnection);
  const tempDirectory = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-"));
  try {
    throwIfCancelled(signal);
    // Authentication may be interactive, so show ssh's stderr to the user.
    if (invocation.interactive) connection.onErrorLine = emitMessage;
    if (!(await connection.ready)) {
      throw new FitoutError("ECONNECTION", `cannot connect to the SSH host ${host}`, {
        details: invocation.interactive ? undefined : connection.stderrLines,
        hint: `Nothing was changed. Check that "ssh ${host}" works and opens a shell.`,
      });
    }
    connection.onErrorLine = undefined;

    let description = "";
    const status = await connection.callAgent(["describe_host"], { onLine: (line) => (description = line) });
    if (status !== 0) throw createConnectionLostError(host, connection);
    const [platform = "", remoteRuntime = ""] = description.split(" ");
    const withNode = await shouldEmbedNode(services, host, platform, remoteRuntime);

    const options = {
      withNode,
      platforms: [platform],
      plugins,
      vars: invocation.vars,
      // The pending steps run on `host`, so a local install of these steps cannot configure the package index.
      skipsPending: true,
      locked,
      offline,
      signal,
      onEvent,
    };
    const { file, bytes, expects } = await bundle.build(installer, {
      ...options,
      output: path.join(tempDirectory, "bundle"),
    });
    for (const requiredPath of expects)
      emitMessage(`${requiredPath} is not sent: it must exist on ${host}.`, "warning");
    emitMessage(`Sending ${installer.name}${withNode ? " and Node.js" : ""} to ${host} (${formatBytes(bytes)}).`);
    if ((await connection.callAgent(["receive_bundle", String(bytes)], { file })) !== 0)
      throw createConnectionLostError(host, connection);
    return connection;
  } catch (error) {
    destroyConnection();
    throwIfCancelled(signal);
    throw error;
  } finally {
    signal?.removeEventListener("abort", destroyConnection);
    fs.rmSync(tempDirectory, { recursive: true, force: true });
  }
}
