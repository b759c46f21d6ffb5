import { FitoutError } from "../../../core/util/errors.ts";

export function createUntrustedError(action: string): FitoutError {
  return new FitoutError("EUNTRUSTED", `the installer is not trusted, so fitout does not ${action}`, {
    hint: 'Review it, then run "fitout trust" with its path, or pass --trust.',
  });
}
