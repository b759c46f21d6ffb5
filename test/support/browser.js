import { execFileSync } from "node:child_process";
import { cleanUp } from "./clean-up.js";
import { waitFor } from "./tools.js";
import { createWorkspace } from "./workspace.js";

const NO_BACKGROUND_CONNECTIONS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

let browser;

async function launchBrowser() {
  const { chromium } = await import("playwright-core");
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  const launched = await chromium.launch({ executablePath, args: NO_BACKGROUND_CONNECTIONS });
  cleanUp(() => ((browser = undefined), launched.close()), "run");
  return launched;
}

/** Opens `url` in Chromium for one test. `problems` collects uncaught errors, and `requests` the requested URLs. */
export async function openPage(url, options) {
  const context = await (await (browser ??= launchBrowser())).newContext(options);
  cleanUp(() => context.close());
  const page = Object.assign(await context.newPage(), { problems: [], requests: [] });
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => page.problems.push(error.message));
  page.on("request", (request) => page.requests.push(request.url()));
  await page.goto(url);
  return page;
}

/** Starts `fitout install --ui`, and waits for it to print its URL. */
export async function startWizard(workspace, ...args) {
  const command = workspace.start(["install", "--ui", ...args]);
  const [url] = await waitFor(
    () => /http:\/\/127\.0\.0\.1:\d+\/[\w-]+\//.exec(command.output.stdout),
    "the wizard URL",
  );
  return { ...command, url };
}

/** Opens the wizard in a page. `files` are those of a new workspace, or an existing workspace. */
export async function openWizard(files, ...args) {
  const workspace = files.fitout ? files : createWorkspace(files);
  const { url, finished, child } = await startWizard(workspace, ...args);
  const page = await openPage(url);
  return {
    workspace,
    url,
    finished,
    child,
    page,
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    heading: (name) => page.getByRole("heading", { name }).waitFor(),
    output: (text) => page.locator(".xterm-rows > div", { hasText: text }).last().waitFor(),
  };
}
