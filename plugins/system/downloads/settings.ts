import { FitoutError } from "../../../core/util/errors.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";

export interface DownloadSettings {
  stallSeconds: number;
  retries: number;
  cacheBytes: number;
}

/** Reads the settings from `env`. Called at startup, so that an invalid variable fails the run before any change. */
export function readSettings(env: Environment): DownloadSettings {
  function readNumber(variable: string, fallback: number, min: number, max = 1_000_000): number {
    const value = env[variable] ? Number(env[variable]) : fallback;
    if (value >= min && value <= max) return value;
    throw new FitoutError("EUSAGE", `${variable} must be a number from ${min} to ${max}, not "${env[variable]}"`);
  }
  return {
    stallSeconds: readNumber("FITOUT_DOWNLOAD_TIMEOUT", 30, 0.1),
    retries: readNumber("FITOUT_DOWNLOAD_RETRIES", 3, 0),
    cacheBytes: readNumber("FITOUT_MAX_CACHE_BYTES", 4e9, 0, Number.MAX_SAFE_INTEGER),
  };
}
