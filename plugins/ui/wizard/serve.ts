import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import { Flow, type FlowServices } from "./flow.ts";
import { handleRequest, type RouteContext } from "./routes.ts";
import type { ServedWizard, WizardOptions } from "./types.ts";

function validateOptions({ installers, port = 0, embedIn = [] }: WizardOptions) {
  if (!Array.isArray(installers) || installers.length === 0) {
    throw new FitoutError(
      "EUSAGE",
      `"installers" must be a non-empty array, not ${Array.isArray(installers) ? "an empty array" : typeof installers}`,
    );
  }
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new FitoutError("EUSAGE", `the wizard's "port" must be an integer from 0 to 65535, not ${String(port)}`);
  }
  const invalidOrigin = embedIn.find((origin) => !/^[a-z][\w+.-]*:\/\/[\w.*-]+(:\d+)?$/i.test(origin));
  if (invalidOrigin !== undefined) {
    throw new FitoutError("EUSAGE", `"embedIn" entry "${invalidOrigin}" is not an origin`, {
      hint: 'Use the form scheme://host:port, such as "http://localhost:8181".',
    });
  }
}

async function listenOnLoopback(server: http.Server, port: number): Promise<number> {
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
    return (server.address() as AddressInfo).port;
  } catch (cause) {
    const hint = "Choose another port, or omit it to use an ephemeral port.";
    throw new FitoutError(getErrorCode(cause) ?? "EFAILED", `the wizard cannot listen on port ${port}`, {
      hint,
      cause,
    });
  }
}

export async function serveWizard(
  options: WizardOptions,
  services: FlowServices,
  unloadSignal: AbortSignal,
): Promise<ServedWizard> {
  validateOptions(options);
  const { installers, install = {}, port = 0, embedIn = [] } = options;
  const flow = new Flow(services, install, { requiresConfirmation: !options.yes });
  for (const installer of installers) flow.addInstaller(installer);

  let wasOpened = false;
  const context: RouteContext = {
    flow,
    embedIn,
    token: randomBytes(24).toString("base64url"),
    onPageConnect() {
      wasOpened = true;
      if (options.yes) flow.handleAction({ type: "start" });
    },
  };
  const server = http.createServer((request, response) => {
    handleRequest(request, response, context).catch(() => response.destroy());
  });
  const url = `http://127.0.0.1:${await listenOnLoopback(server, port)}/${context.token}/`;

  const signals = install.signal ? [unloadSignal, install.signal] : [unloadSignal];
  const cancelFlow = () => flow.cancel();
  let closed = false;
  const isCancelled = () => closed || signals.some((signal) => signal.aborted);
  for (const signal of signals) signal.addEventListener("abort", cancelFlow);
  if (isCancelled()) cancelFlow();

  const finished = flow.run().finally(async () => {
    for (const signal of signals) signal.removeEventListener("abort", cancelFlow);
    await flow.pages.close({ waitForReload: wasOpened && !isCancelled() });
    server.close();
    server.closeAllConnections();
  });
  // Prevents an unhandled rejection if the caller uses only `url` and ignores `finished`.
  const settled = Promise.allSettled([finished]);
  return {
    url,
    finished,
    add: (installer) => flow.addInstaller(installer),
    async close() {
      closed = true;
      cancelFlow();
      await settled;
    },
  };
}
