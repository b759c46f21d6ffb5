import {
  FitoutError,
  suggestName,
  type ToolEntry,
  type ToolInfo,
  type ToolLookupOptions,
  raceWithSignal,
} from "fitout/sdk";
import { listRegistryUrls } from "../tool/urls.ts";
import { parseEntry } from "./entry.ts";
import { type RegistryServices, readRegistry } from "./fetch.ts";

/** The time for which a registry is cached, because an editor sends a search on every keystroke. */
const CACHE_TTL_MS = 5 * 60_000;

interface CacheEntry {
  entries: Promise<Map<string, unknown>>;
  signal: AbortSignal | undefined;
  startTime: number;
}

/** Reads the registries in `FITOUT_TOOL_REGISTRY`. `findTool` uses the first registry that contains the tool. */
export class Registries {
  readonly #services: RegistryServices;
  readonly #cache = new Map<string, CacheEntry>();

  constructor(services: RegistryServices) {
    this.#services = services;
  }

  async findTool(name: string, options: ToolLookupOptions): Promise<ToolEntry> {
    const knownNames: string[] = [];
    for (const url of listRegistryUrls(options, this.#services.c9)) {
      const entries = await this.#readEntries(url, options);
      if (entries.has(name)) return parseEntry(name, entries.get(name));
      knownNames.push(...entries.keys());
    }
    throw new FitoutError("ENOTAVAILABLE", `the registry has no tool named "${name}"`, {
      hint:
        (await suggestName(name, knownNames)) ?? `"fitout tool search ${name}" looks for it in the descriptions too.`,
    });
  }

  async listTools(options: ToolLookupOptions): Promise<ToolInfo[]> {
    const urls = listRegistryUrls(options, this.#services.c9);
    const registries = await Promise.all(urls.map((url) => this.#readEntries(url, options)));
    const entriesByName = new Map(registries.reverse().flatMap((entries) => [...entries]));
    return [...entriesByName].flatMap(([name, raw]) => {
      try {
        return parseEntry(name, raw).info;
      } catch {
        // Skip an invalid entry. `findTool` reports its error.
        return [];
      }
    });
  }

  async #readEntries(url: string, options: ToolLookupOptions): Promise<Map<string, unknown>> {
    const cached = this.#cache.get(url);
    const startTime = performance.now();
    const { since = url.startsWith("file:") ? startTime : startTime - CACHE_TTL_MS } = options;
    if (cached && cached.startTime >= since) {
      try {
        return await (options.signal ? raceWithSignal(cached.entries, options.signal) : cached.entries);
      } catch (error) {
        // Retry if the cached read failed only because another caller cancelled it.
        if (options.signal?.aborted || !cached.signal?.aborted) throw error;
      }
    }
    const entries = readRegistry(url, this.#services, options);
    this.#cache.set(url, { entries, startTime, signal: options.signal });
    entries.catch(() => this.#cache.delete(url));
    return entries;
  }
}
