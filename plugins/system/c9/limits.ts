import { FitoutError } from "../../../core/util/errors.ts";
import type { Environment, Limits } from "../../../sdk/contract/c9.ts";

const DEFAULTS: Limits = {
  manifestBytes: 16 * 2 ** 20,
  nesting: 100,
  yamlAliases: 10_000,
  unpackedBytes: 32 * 2 ** 30,
  archiveEntries: 1_000_000,
  logBytes: 4 * 2 ** 20,
};

export function readLimits(env: Environment, overrides: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULTS };
  for (const name of Object.keys(DEFAULTS) as (keyof Limits)[]) {
    const variable = `FITOUT_MAX_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
    const text = env[variable];
    if (text && !/^[1-9]\d*$/.test(text)) {
      throw new FitoutError("EUSAGE", `${variable} must be a positive integer, not "${text}"`);
    }
    limits[name] = overrides[name] ?? (text ? Number(text) : DEFAULTS[name]);
  }
  return limits;
}
