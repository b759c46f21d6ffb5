// Evaluates a registry's `{{ value | filter }}` expressions with a parser, whereas mason executes them as Lua code.
import { isObject } from "fitout/sdk";
import { type Machine, matchesTarget } from "./platforms.ts";

export interface Scope {
  values: Record<string, unknown>;
  machine: Machine;
}

type Filter = (...args: unknown[]) => unknown;

const TOKEN = /"[^"]*"|'[^']*'|\w+|[<>=~]=|\.\.|\S/g;
const LITERALS: Record<string, unknown> = { true: true, false: false, nil: undefined };

const isFilter = (value: unknown): value is Filter => typeof value === "function";
const isQuoted = (token = "") => /^(["']).*\1$/s.test(token);
const getOwnProperty = (object: unknown, key: string): unknown =>
  typeof object === "object" && object !== null && Object.hasOwn(object, key) ? Reflect.get(object, key) : undefined;

function toText(value: unknown): string {
  if (value === undefined || value === null) return "";
  if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") return String(value);
  throw new Error(`expected a string, number or boolean, not ${typeof value}`);
}

const isTruthy = (value: unknown) => value !== false && value !== undefined;
const isConditionSatisfied = (test: unknown, value: unknown) => isTruthy(isFilter(test) ? test(value) : test);

/** Lua's string and boolean operators, in ascending order of precedence. */
const OPERATORS: Record<string, (left: unknown, right: unknown) => unknown>[] = [
  { or: (left, right) => (isTruthy(left) ? left : right) },
  { and: (left, right) => (isTruthy(left) ? right : left) },
  {
    "==": (left, right) => left === right,
    "~=": (left, right) => left !== right,
    "<": (left, right) => toText(left) < toText(right),
    "<=": (left, right) => toText(left) <= toText(right),
    ">": (left, right) => toText(left) > toText(right),
    ">=": (left, right) => toText(left) >= toText(right),
  },
  { "..": (left, right) => toText(left) + toText(right) },
];

/** Returns a curried `filter` with `boundArgs` applied, so that `strip_prefix "v"` evaluates to another filter. */
function curryFilter(filter: Filter, boundArgs: unknown[] = []): Filter {
  return (...nextArgs) => {
    const args = [...boundArgs, ...nextArgs];
    return args.length < filter.length ? curryFilter(filter, args) : filter(...args);
  };
}

function createFilters(machine: Machine): Record<string, Filter> {
  return {
    strip_prefix: (prefix, value) =>
      toText(value).slice(toText(value).startsWith(toText(prefix)) ? toText(prefix).length : 0),
    strip_suffix: (suffix, value) =>
      toText(value).endsWith(toText(suffix)) ? toText(value).slice(0, -toText(suffix).length || undefined) : value,
    take_if: (test, value) => (isConditionSatisfied(test, value) ? value : undefined),
    take_if_not: (test, value) => (isConditionSatisfied(test, value) ? undefined : value),
    equals: (expected, value) => value === expected,
    not_equals: (expected, value) => value !== expected,
    to_lower: (value) => toText(value).toLowerCase(),
    to_upper: (value) => toText(value).toUpperCase(),
    is_platform: (target) => matchesTarget(toText(target), machine),
  };
}

function evaluateExpression(expression: string, { values, machine }: Scope): string {
  const tokens: string[] = expression.match(TOKEN) ?? [];
  const filters = createFilters(machine);
  const consumeToken = (token: string) => tokens[0] === token && tokens.shift() !== undefined;
  const createSyntaxError = () =>
    new Error(tokens.length > 0 ? `unexpected token "${tokens[0]}"` : "unexpected end of expression");

  function parseIdentifier(): string {
    if (!/^\w/.test(tokens[0] ?? "")) throw createSyntaxError();
    return tokens.shift()!;
  }

  function parseArguments(): unknown[] {
    if (!consumeToken("(")) return [tokens.shift()!.slice(1, -1)];
    const args = [parseOperation()];
    while (consumeToken(",")) args.push(parseOperation());
    if (!consumeToken(")")) throw createSyntaxError();
    return args;
  }

  function parseTerm(): unknown {
    if (isQuoted(tokens[0])) return tokens.shift()!.slice(1, -1);
    if (consumeToken("not")) return !isTruthy(parseTerm());
    if (tokens[0] === "(") return parseArguments()[0];
    const name = parseIdentifier();
    let value = Object.hasOwn(filters, name)
      ? curryFilter(filters[name]!)
      : (getOwnProperty(values, name) ?? getOwnProperty(LITERALS, name));
    while (consumeToken(".")) value = getOwnProperty(value, parseIdentifier());
    while (tokens[0] === "(" || isQuoted(tokens[0])) {
      if (!isFilter(value)) throw new Error(`${name} is not a filter`);
      value = value(...parseArguments());
    }
    return value;
  }

  function parseOperation(level = 0): unknown {
    const operators = OPERATORS[level];
    if (!operators) return parseTerm();
    let value = parseOperation(level + 1);
    while (Object.hasOwn(operators, tokens[0] ?? ""))
      value = operators[tokens.shift()!]!(value, parseOperation(level + 1));
    return value;
  }

  let value = parseOperation();
  while (consumeToken("|")) {
    // Published entries also contain `||`, which mason parses as `|`.
    if (tokens[0] === "|") continue;
    const name = tokens[0];
    const filter = parseTerm();
    if (!isFilter(filter)) throw new Error(`${name} is not a filter`);
    value = filter(value);
  }
  if (tokens.length > 0) throw createSyntaxError();
  return toText(value);
}

/** Returns `value` with its expressions evaluated in `scope`, recursing into array elements, keys and values. */
export function interpolateExpressions<Value>(value: Value, scope: Scope): Value;
export function interpolateExpressions(value: unknown, scope: Scope): unknown {
  if (Array.isArray(value)) return value.map((item: unknown) => interpolateExpressions(item, scope));
  if (isObject(value)) return Object.fromEntries(interpolateExpressions(Object.entries(value), scope));
  if (typeof value !== "string") return value;
  return value.replace(/\{\{([^{}]+)\}\}/g, (placeholder, expression: string) => {
    try {
      return evaluateExpression(expression, scope);
    } catch (cause) {
      throw new Error(`cannot evaluate ${placeholder}: ${(cause as Error).message}`, { cause });
    }
  });
}
