import { FitoutError, type Json, type PrepareContext } from "fitout/sdk";

const hint = 'Run "fitout lock".';

export function getPin(item: unknown, name: string, context: PrepareContext): Json | undefined {
  const pin = context.pin(item);
  if (pin !== undefined || !context.locked) return pin;
  throw new FitoutError("ENOTPINNED", `--locked is set, but fitout.lock has no pin for ${name}`, { hint });
}

export const createInvalidPinError = (name: string) =>
  new FitoutError("ENOTPINNED", `the lockfile's entry for ${name} is invalid`, { hint });
