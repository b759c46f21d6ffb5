import { basename } from "node:path";
import { findNodeAtLocation, parse, parseTree, printParseErrorCode, type ParseError } from "jsonc-parser";
import { z } from "zod";
import { FitoutError, formatPath, type Place } from "./errors.ts";
import type { JsonShape } from "./json-file.ts";

const PARSE_OPTIONS = { allowTrailingComma: true };

export function parseAndValidateJson<Value>(
  text: string,
  file: string,
  shape: Pick<JsonShape<Value>, "schema">,
): Value {
  const getLineNumber = (offset: number) => text.slice(0, offset).split("\n").length;
  const parseErrors: ParseError[] = [];
  const value: unknown = parse(text, parseErrors, PARSE_OPTIONS);
  if (parseErrors[0]) {
    const problem = printParseErrorCode(parseErrors[0].error).replace(/\B[A-Z]/g, " $&");
    throw new FitoutError("EINVALID", `${basename(file)} is not valid JSON: ${problem.toLowerCase()}`, {
      place: { file, line: getLineNumber(parseErrors[0].offset) },
    });
  }
  const result = shape.schema(z).safeParse(value);
  if (result.success) return result.data;

  const root = parseTree(text, [], PARSE_OPTIONS)!;
  const getLocation = (keys: PropertyKey[]): Place => {
    const nodes = keys.map((_, depth) => findNodeAtLocation(root, keys.slice(0, depth + 1) as (string | number)[]));
    return { file, line: getLineNumber((nodes.findLast(Boolean) ?? root).offset), path: formatPath(keys) || undefined };
  };
  const errors = result.error.issues.map(
    ({ message, path }) => new FitoutError("EINVALID", message, { place: getLocation(path) }),
  );
  throw errors.length === 1
    ? errors[0]!
    : new FitoutError("EINVALID", `${file} has ${errors.length} validation errors`, { errors });
}
