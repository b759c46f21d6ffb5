import { createHost, defineManager } from "../../library/index.ts";
import { cleanUp } from "./clean-up.js";
import { createWorkspace } from "./workspace.js";

/** Writes `{ "path": "text" }` through its context, like a third-party manager. */
const writeManager = defineManager({
  name: "write",
  async execute(files, context) {
    for (const [file, text] of Object.entries(files)) await context.files.write(file, text);
  },
});

const failManager = defineManager({
  name: "fail",
  execute(code) {
    throw Object.assign(new Error(`failed with ${code}`), { code });
  },
});

const unavailableManager = defineManager({ name: "absent", isAvailable: () => false, execute() {} });

/** Creates a workspace with an in-process host, which also has the managers `write`, `fail` and `absent`. */
export async function createEngine({ files, managers = [], limits, env } = {}) {
  const workspace = createWorkspace(files);
  Object.assign(workspace.env, env);
  const plugins = [writeManager, failManager, unavailableManager, ...managers.map(defineManager)];
  const host = await createHost({ env: workspace.env, cwd: workspace.project, plugins, limits });
  cleanUp(() => host.close());

  /** `installer` is a path, a manifest or a task list. Never rejects: a failure is returned as `error`. */
  async function attempt(installer, options = {}) {
    const events = [];
    const onEvent = (event) => (events.push(event), options.onEvent?.(event));
    const error = await host.install(toManifest(installer), { ...options, onEvent }).then(
      () => undefined,
      (thrown) => thrown,
    );
    const ofType = (type) => events.filter((event) => event.type === type);
    return {
      error,
      events,
      ofType,
      changed: events.at(-1)?.changed,
      statuses: ofType("task-end").map(({ status }) => status),
      messages: ofType("message")
        .map(({ text }) => text)
        .join("\n"),
    };
  }

  async function install(installer, options) {
    const outcome = await attempt(installer, options);
    if (outcome.error) throw outcome.error;
    return outcome;
  }

  const plan = (installer, options) => host.plan(toManifest(installer), options);
  const problems = async (name) =>
    (await host.verify(name)).installations.flatMap((installation) =>
      installation.problems.map(({ kind, subject }) => `${kind} ${subject.replace(workspace.home, "~")}`),
    );
  return { ...workspace, host, attempt, install, plan, problems };
}

const toManifest = (installer) => (Array.isArray(installer) ? { name: "demo", tasks: installer } : installer);
