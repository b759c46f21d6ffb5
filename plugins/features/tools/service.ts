import fs from "node:fs";
import type { Services } from "../../../core/host/types.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import type { LoadedInstaller } from "../../install/engine/types.ts";
import { searchTools } from "./search.ts";
import type { InstalledTool, ToolOptions, ToolQuery } from "../../../sdk/contract/tools.ts";

type RequiredServices = Pick<Services, "c9" | "engine" | "toolRegistry">;

function parseToolName(item: string): string {
  if (typeof item === "string") return item.split("@")[0]!;
  throw new FitoutError("EUSAGE", `"item" must be a string, such as "pyright" or "shfmt@3.8.0", not ${typeof item}`);
}

/** Handles one call to the `tools` service. Each tool is a single-task installation, with receipts and rollback. */
export class ToolService {
  readonly #services: RequiredServices;
  readonly #options: ToolOptions & { prefix: string };

  constructor(services: RequiredServices, options: ToolOptions) {
    this.#services = services;
    this.#options = { ...options, prefix: services.c9.resolve(options.prefix ?? "~/.local") };
  }

  async searchRegistry(query: string | ToolQuery = {}) {
    const tools = await this.#services.toolRegistry.list(this.#registryOptions);
    return searchTools(tools, typeof query === "string" ? { text: query } : query);
  }

  async getToolInfo(name: string) {
    return (await this.#services.toolRegistry.find(name, this.#registryOptions)).info;
  }

  listInstalledTools(): Promise<InstalledTool[]> {
    return this.#services.toolRegistry.installed(this.#options.prefix);
  }

  async findCommandPath(command: string) {
    const files = (await this.listInstalledTools()).flatMap(({ commands }) => Object.entries(commands));
    return files.find(([name, file]) => name === command && fs.existsSync(file))?.[1];
  }

  async installTool(item: string, upgrade?: true): Promise<InstalledTool> {
    await this.#withInstaller(item, (installer) => installer.install({ ...this.#options, upgrade }));
    return this.#getInstalledTool(parseToolName(item));
  }

  async listOutdatedTools() {
    const queries = (await this.listInstalledTools()).map(({ item }) =>
      this.#withInstaller(item, (installer) => installer.outdated(this.#options)),
    );
    return (await Promise.all(queries)).flat().map(({ name, current, latest }) => ({ name, current, latest }));
  }

  async upgradeTool(name: string) {
    await this.#getInstallationId(name);
    return this.installTool((await this.#getInstalledTool(name)).item, true);
  }

  async removeTool(name: string) {
    return this.#services.engine.uninstall(await this.#getInstallationId(name), this.#options);
  }

  get #registryOptions() {
    const { env, cwd } = this.#services.c9;
    return { ...this.#options, env, cwd };
  }

  async #getInstalledTool(name: string): Promise<InstalledTool> {
    const tool = (await this.listInstalledTools()).find((candidate) => candidate.name === name);
    if (tool) return tool;
    throw new FitoutError("EUSAGE", `the tool ${name} is not installed in ${this.#options.prefix}`);
  }

  async #getInstallationId(name: string): Promise<string> {
    const id = await this.#withInstaller(name, async (installer) => installer.id);
    if (this.#services.engine.listNow().some((installation) => installation.id === id)) return id;
    await this.#getInstalledTool(name);
    throw new FitoutError("EUSAGE", `the tool "${name}" is owned by an installer, not by the tools service`, {
      hint: "Upgrade or uninstall that installer instead.",
    });
  }

  async #withInstaller<Result>(
    item: string,
    callback: (installer: LoadedInstaller) => Promise<Result>,
  ): Promise<Result> {
    const name = parseToolName(item);
    const installer = await this.#services.engine.open({
      manifest: { name: `tool:${name}`, tasks: [{ name, install: { "fitout:tool": item } }] },
      folder: this.#services.c9.stateFolder,
      identity: `tool:${this.#options.prefix}:${name}`,
    });
    return callback(installer).finally(() => installer.close());
  }
}
