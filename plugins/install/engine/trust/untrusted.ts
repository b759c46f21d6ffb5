// Prevents an untrusted installer from running code while it is read and planned.
import type { DownloadOptions } from "../../../../sdk/contract/downloads.ts";
import { createUntrustedError } from "../../manifest/untrusted-error.ts";
import type { EngineServices } from "../engine-services.ts";
import type { Source } from "../types.ts";

/** Matches environment variables that can redirect a request, with the user's credentials, to another host. */
const REDIRECTING_VARIABLE = /^FITOUT_|proxy$/i;

/** Returns `service` with `members` replaced. Services are frozen, so assignment would fail. */
function overrideMembers<Service extends object>(service: Service, members: Partial<Service>): Service {
  return Object.create(service, Object.getOwnPropertyDescriptors(members)) as Service;
}

/**
 * Returns a view of `engine` that rejects every attempt to spawn a process. No command is safe, because a task controls
 * PATH, the environment and the working directory, from which git, npm and python load executable configuration.
 */
export function restrictEngine(engine: EngineServices): EngineServices {
  const refusedActions = new Set<string>();
  const rejectCommand = (command: string) => rejectUntrustedAction(refusedActions, `run ${command}`);
  const proc = overrideMembers(engine.proc, {
    run: rejectCommand,
    query: rejectCommand,
    script: () => rejectCommand("bash"),
  });
  return overrideMembers(engine, { proc, untrusted: { refusedActions } });
}

/** Returns a view of `engine` that rejects requests through which the installer could leak environment variables. */
export function restrictRequests(engine: EngineServices, { variables = [] }: Source): EngineServices {
  const { downloads, untrusted, c9 } = engine;
  if (!downloads || !untrusted) return engine;
  const readVariable = variables.find((name) => c9.env[name] !== undefined && !/^FITOUT_\w+_(MIRROR|URL)$/.test(name));
  const checkRequest = async ({ env = {} }: Pick<DownloadOptions, "env"> = {}) => {
    const isOverridden = (name: string) => REDIRECTING_VARIABLE.test(name) && env[name] !== c9.env[name];
    const variable = readVariable ?? Object.keys(env).find(isOverridden);
    if (variable !== undefined)
      await rejectUntrustedAction(untrusted.refusedActions, `send requests that depend on ${variable}`);
  };
  return overrideMembers(engine, {
    downloads: overrideMembers(downloads, {
      fetch: (request, options) => checkRequest(options).then(() => downloads.fetch(request, options)),
      request: (url, options) => checkRequest(options).then(() => downloads.request(url, options)),
    }),
  });
}

function rejectUntrustedAction(refusedActions: Set<string>, action: string): Promise<never> {
  refusedActions.add(action);
  return Promise.reject(createUntrustedError(action));
}
