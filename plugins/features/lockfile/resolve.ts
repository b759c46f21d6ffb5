import path from "node:path";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import type { LoadedInstaller, VisitedStep, VisitOptions } from "../../install/engine/types.ts";
import type { Json } from "../../../sdk/contract/state.ts";
import { findPinnedDigest, assertStepPinned, findUnpinnedSubject } from "./coverage.ts";
import { FORMAT } from "../../../core/storage/records.ts";
import { type LockEntries, PinTable, stripCredentials } from "./pins.ts";
import type { Lock, ResolveOptions } from "./types.ts";

const PLATFORM_PATTERN =
  /^(linux|darwin|freebsd|openbsd|netbsd|sunos|aix|android)-(x64|arm64|arm|ia32|ppc64|s390x|riscv64|loong64)(?:-(musl|glibc))?$/;

const sortUniqueStrings = (items: readonly string[]) => [...new Set(items)].sort();

function parsePlatform(text: string) {
  const [, platform, arch, libc] = PLATFORM_PATTERN.exec(text) ?? [];
  if (platform && arch) return { platform, arch, libc: libc as VisitOptions["libc"] };
  throw new FitoutError("EUSAGE", `--platform: "${text}" is not a supported platform-arch pair`, {
    hint: "Use Node.js platform and architecture names, such as linux-x64, linux-arm64 or darwin-arm64. Alpine is linux-x64-musl.",
  });
}

/** Resolves the pins of `installer` for the platform `machine`, and returns these pins merged with `entries`. */
async function resolveInstallerPins(
  entries: LockEntries,
  installer: LoadedInstaller,
  { home, ...machine }: { home: string } & ReturnType<typeof parsePlatform>,
  options: ResolveOptions,
): Promise<LockEntries> {
  const { mode, signal, onEvent, offline, prefix } = options;
  const previous = new PinTable(options.previous, installer.source, home);
  const pins = new PinTable(entries, installer.source, home);
  let lastWarning: string | undefined;

  function handleStepError(step: VisitedStep, error: FitoutError) {
    throwIfCancelled(signal);
    if (error.code === "EPENDING" && options.skipsPending) return;
    if (!step.alternative || error.code === "ECHECKSUM" || error.code === "EPENDING") throw error;
    const text = `${step.task}: skipping a ${step.manager} branch: ${error.message}`;
    // A step that fails to pin also fails to compose with the same error, so suppress the duplicate warning.
    if (text !== lastWarning) onEvent?.({ type: "message", level: "warning", text: (lastWarning = text) });
  }

  async function pinDownloads({ definition, parsed, context }: VisitedStep) {
    for (const request of definition.downloads?.(parsed, context) ?? []) {
      let sha256 =
        findPinnedDigest(request, pins) ?? (mode === "refresh" ? undefined : findPinnedDigest(request, previous));
      try {
        if (!sha256 && mode === "locked")
          throw new FitoutError(
            "ENOTPINNED",
            `fitout.lock has no SHA-256 digest for ${stripCredentials([request.url].flat()[0] ?? "")}, because "fitout lock" could not fetch that URL`,
          );
        sha256 ??= (await context.download(request)).sha256;
      } finally {
        // If the download failed, reuse the digest in `previous`, since the failure may be transient.
        sha256 ??= findPinnedDigest(request, previous);
        if (sha256) for (const url of [request.url].flat()) pins.addDownload(url, sha256);
      }
    }
  }

  /** Pins `step`, and returns whether `step` is resolved. Returns `true` if `step` requires no pin. */
  async function pinStep(step: VisitedStep): Promise<boolean> {
    const { definition, parsed, context, manager } = step;
    if (!definition.pin || definition.needsPin?.(parsed, context) === false) return true;
    if (pins.step(step) !== undefined) return true;
    let pin: Json | undefined = previous.step(step);
    try {
      const keepsPreviousPin = mode === "locked" || (mode === "keep" && pin !== undefined && !context.upgrade);
      if (keepsPreviousPin || options.shouldResolve?.(step) === false) return previous.isResolved(step);
      await step.requireIndexConfigured();
      if (!step.available)
        throw new FitoutError(
          "EUNAVAILABLE",
          `cannot pin the step: the manager "${manager}" is not available on this machine`,
        );
      pin = await definition.pin(parsed, context, step.list);
      return true;
    } finally {
      if (pin !== undefined) pins.addStep(step, pin);
    }
  }

  async function visitStep(step: VisitedStep) {
    if (mode === "locked") assertStepPinned(step, previous);
    let isResolved = !step.definition.pin;
    try {
      await pinDownloads(step);
      isResolved = await pinStep(step);
      await options.onStep?.(step);
    } catch (thrown) {
      handleStepError(step, toFitoutError(thrown));
    }
    if (findUnpinnedSubject(step, pins) && !pins.hasStep(step)) pins.addStep(step, null, isResolved ? undefined : true);
  }

  const upgrade = mode === "refresh" || options.upgrade;
  await installer.visitSteps(visitStep, {
    ...machine,
    pins,
    signal,
    onEvent,
    offline,
    prefix,
    upgrade,
    onError: handleStepError,
  });
  return pins.toSortedEntries();
}

export async function resolveLock(
  installers: readonly LoadedInstaller[],
  home: string,
  options: ResolveOptions,
): Promise<Lock> {
  const platforms = sortUniqueStrings(options.platforms);
  let entries: LockEntries = { downloads: {}, steps: [] };
  for (const machine of platforms.map(parsePlatform)) {
    for (const installer of installers) {
      const upgrade = installer === installers[0] && options.upgrade;
      entries = await resolveInstallerPins(entries, installer, { ...machine, home }, { ...options, upgrade });
    }
  }
  const files = installers.flatMap(({ source: { file, folder: directory } }) =>
    file ? path.relative(directory, file) : [],
  );
  return { format: FORMAT, installers: sortUniqueStrings(files), platforms, ...entries };
}
