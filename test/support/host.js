import { createHost } from "../../dist/index.mjs";
import { cleanUp } from "./clean-up.js";

/** Starts a host from the built library, in `workspace` if one is passed, and closes it after the test. */
export async function startHost(workspace, options = {}) {
  const host = await createHost({ env: workspace?.env, cwd: workspace?.project, ...options });
  cleanUp(() => host.close());
  return host;
}

/** Starts a host with only the plugins in `config`. */
export const startBareHost = (config = [], options = {}) => startHost(undefined, { config, ...options });

/** Returns an architect-style plugin that provides `name`. `setUpPlugin` may initialize it and return its API. */
export function createNamedPlugin(name, consumes = [], setUpPlugin = () => {}) {
  function main(options, imports, register) {
    const plugin = new imports.Plugin("example.org", main.consumes);
    register(null, { [name]: plugin.freezePublicAPI(setUpPlugin(plugin, imports, options) ?? {}) });
  }
  return Object.assign(main, { consumes: ["Plugin", ...consumes], provides: [name] });
}

/** Resolves to the error that `promise` rejects with, and rejects if it fulfills. */
export function captureRejection(promise) {
  return promise.then(
    () => Promise.reject(new Error("expected a rejection")),
    (error) => error,
  );
}
