import { isDeepStrictEqual } from "node:util";
import { defineManager, type PrepareContext } from "fitout/sdk";
import { checkLaunchers } from "./check.ts";
import { parseItem, TOOL_NAME, type ToolItem } from "./item.ts";
import type { ToolRecord, ResolvedTool } from "./install.ts";

const loadInstallModule = () => import("./install.ts");

/** Returns `release` without `servers`, for comparison: the mirror URLs in a lockfile do not identify the release. */
const omitServers = (release: unknown) => ({ ...(release as object), servers: undefined });

const createBuildEntry = (name: string, run: string) => ({
  name,
  source: { id: `pkg:generic/${name}@1.0`, build: { run } },
  bin: { [name]: name },
});

export const examples = {
  task: "hello",
  failing: "broken",
  invalid: "../hello",
  files: {
    "tools.json": JSON.stringify([
      createBuildEntry("hello", "echo '#!/bin/sh' > hello"),
      createBuildEntry("broken", "false"),
    ]),
  },
  options: { env: { FITOUT_TOOL_REGISTRY: "tools.json" } },
};

export default defineManager<ToolItem, ResolvedTool, ToolRecord>({
  name: "tool",
  syntax: { strictVars: true },
  fineGrainedChanges: true,
  description: "Installs language servers, linters, formatters and debuggers by name",
  consumes: ["c9", "toolRegistry"],
  schema: (z) =>
    z.string().refine((item) => {
      const { name, version = "0" } = parseItem(item);
      return TOOL_NAME.test(name) && /^[\w^~<>=*][\w.+@/^~<>=*| -]*$/.test(version) && !version.includes("..");
    }, 'expected "name" or "name@version", such as "shfmt@3.8.0"'),
  describe: (item) => item,
  writtenPaths: () => [],
  indexConfiguration: async (item, context) => (await loadInstallModule()).getIndexConfiguration(item, context),
  compose: async (item: ToolItem, context: PrepareContext) => (await loadInstallModule()).composeSteps(item, context),
  obstacle: async (item, context) => (await loadInstallModule()).findUnmetPrecondition(item, context),
  execute: async (item, context) => (await loadInstallModule()).finishInstall(item, context),
  pin: async (item, context) => (await loadInstallModule()).createPin(item, context),
  isAtPin: (item, pin, { previous }) =>
    previous
      .map(({ after }) => after as ToolRecord)
      .some(
        (installed) => installed.item === item && isDeepStrictEqual(omitServers(installed.release), omitServers(pin)),
      ),
  outdated: async (item, context) => (await loadInstallModule()).findOutdatedTools(item, context),
  check: checkLaunchers,
  // The record only stores the version. The engine reverts the installed files through the receipt's claims.
  revert() {},
});
