// The remote host runs this release of fitout, but login scripts can also write to the same stdout stream. The fields
// that affect local control flow are therefore validated. All other fields are passed through unchanged.
import { z } from "zod";
import { type ErrorJson, FitoutError } from "../../../core/util/errors.ts";
import type { InstallEvent, Plan, UninstallResult } from "../../install/engine/types.ts";

const errorSchema = z.looseObject({ code: z.string(), message: z.string() });

const eventSchema = z.union([
  z.looseObject({ type: z.literal("done"), ok: z.boolean(), changed: z.boolean(), error: errorSchema.optional() }),
  z.looseObject({ type: z.literal("task-end"), task: z.string(), status: z.string() }),
  z.looseObject({ type: z.string().refine((type) => type !== "done" && type !== "task-end") }),
]);

function parseJson(schema: z.ZodType, text: string): unknown {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

export const parseEvent = (line: string) => parseJson(eventSchema, line) as InstallEvent | undefined;

export const parsePlan = (text: string) =>
  parseJson(z.looseObject({ pending: z.boolean(), tasks: z.array(z.looseObject({})) }), text) as Plan | undefined;

export const parseUninstallResult = (text: string) =>
  parseJson(z.looseObject({ name: z.string(), kept: z.array(z.looseObject({})) }), text) as UninstallResult | undefined;

export const parseFailure = (text: string) =>
  (parseJson(z.looseObject({ error: errorSchema }), text) as { error: ErrorJson } | undefined)?.error;

export function deserializeError({ code, message, errors, ...fields }: ErrorJson): FitoutError {
  return new FitoutError(code, message, { ...fields, errors: errors?.map(deserializeError) });
}
