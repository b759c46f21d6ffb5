import { definePlugin } from "../../../core/host/define-plugin.ts";
import { toFitoutError } from "../../../core/util/errors.ts";
import type { Source } from "../../install/engine/types.ts";
import { readLock, writeLock } from "./file.ts";
import { PinTable } from "./pins.ts";
import type { BundledSources, Lock, LockfileApi } from "./types.ts";

export default definePlugin({
  consumes: ["Plugin", "c9", "engine"],
  optional: ["cli"],
  provides: ["lockfile"],
  setup({ Plugin, c9, engine, cli }) {
    const plugin = new Plugin<object>("fitout", ["c9", "engine"]);
    const lockOverrides = new WeakMap<Source, { lock: Lock } & BundledSources>();

    async function getActiveLock(source: Source) {
      if (lockOverrides.has(source)) return lockOverrides.get(source);
      const lock = await readLock(source.folder);
      return lock && { lock };
    }

    async function loadPins(source: Source) {
      const { lock, ...bundled } = (await getActiveLock(source)) ?? {};
      return lock && Object.assign(new PinTable(lock, source, c9.home), bundled);
    }

    plugin.on("load", () => {
      engine.extend(
        {
          pins: loadPins,
          async around(installer, options, proceed) {
            const { source } = installer;
            const { upgrade, signal, onEvent, prefix, offline } = options;
            const pins = options.locked && (await loadPins(source));
            if (pins) await (await import("./coverage.ts")).assertAllStepsPinned(installer, pins, signal);
            const isUpgrade = Array.isArray(upgrade) ? upgrade.length > 0 : upgrade;
            const shouldRelock = (isUpgrade || options.extendLock) && !options.locked && !lockOverrides.has(source);
            const previous = shouldRelock && (await readLock(source.folder));
            if (!previous) return proceed(options);

            // The session uses the new `lock`, which is written to fitout.lock only after the session succeeds.
            const { regenerateLock } = await import("./relock.ts");
            const resolveOptions = {
              signal,
              onEvent,
              prefix,
              offline,
              previous,
              upgrade,
              mode: "keep",
              platforms: [],
            } as const;
            let lock: Lock;
            try {
              lock = await regenerateLock({ c9, engine }, installer, resolveOptions);
            } catch (error) {
              if (isUpgrade || signal?.aborted) throw error;
              // `error` may come from another task or platform, so report it as a warning and continue.
              const text = `fitout.lock was not updated: ${toFitoutError(error).message}`;
              onEvent?.({ type: "message", level: "warning", text });
              return proceed(options);
            }
            lockOverrides.set(source, { lock });
            const result = await proceed(options).finally(() => lockOverrides.delete(source));
            await writeLock(source.folder, lock);
            return result;
          },
        },
        plugin,
      );
      cli?.addCommand(
        {
          name: "lock",
          args: ["[path]"],
          section: "sharing",
          takesVars: true,
          description: "Pin every download and package version in fitout.lock",
          flags: [
            { flags: "--keep", description: "Keep the existing pins, and add only the missing ones" },
            { flags: "--platform <platform-arch>", description: "Also pin for this platform", repeatable: true },
          ],
          examples: ["fitout lock", "fitout lock --keep --platform darwin-arm64"],
          run: async (invocation) => (await import("./command.ts")).runLockCommand({ c9, engine }, invocation),
        },
        plugin,
      );
    });

    const lockfile = plugin.freezePublicAPI<LockfileApi>({
      read: readLock,
      write: writeLock,
      inUse: getActiveLock,
      use: (source, lock, bundled) => void lockOverrides.set(source, { lock, ...bundled }),
      resolve: async (installers, options) => (await import("./resolve.ts")).resolveLock(installers, c9.home, options),
    });
    return { lockfile };
  },
});
