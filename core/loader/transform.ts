import { parse, tokenizer, type Identifier, type Literal, type Node, type Pattern, type Program } from "acorn";
import { base, recursive, simple } from "acorn-walk";
import MagicString from "magic-string";
import { createSyntaxError } from "./syntax-error.ts";

export { resolve as resolveUrl } from "import-meta-resolve";

/** An import of `name` from `specifier`. If `name` is omitted, the entry imports the namespace. */
export interface ImportEntry {
  specifier: string;
  name?: string;
  line: number;
}

/** An ES module, split into its import and export entries and its remaining code. */
export interface ModuleCode {
  /** The source of a generator function. Its first `next()` call defines the exports; the second runs the module. */
  code: string;
  hasTopLevelAwait: boolean;
  /** Maps each specifier to its line number, in evaluation order. */
  requests: Map<string, number>;
  /** Maps each local name to its import entry. */
  imports: Map<string, ImportEntry>;
  /** Maps each exported name to a local variable name or a re-exported import. */
  exports: Map<string, string | ImportEntry>;
  /** The specifiers of the `export * from` declarations. */
  stars: string[];
}

const DEFAULT_VARIABLE = "__fitoutDefault";

const getNodeName = (node: Identifier | Literal) => (node.type === "Identifier" ? node.name : String(node.value));

/** Rewrites the `import()` calls in the script `source` to use the loader. */
export function transformScript(source: string, file: string): string {
  const text = new MagicString(source);
  rewriteExpressions(parseProgram(source, file, "script"), text, new Map());
  return text.toString();
}

/** Converts the ES module `source` to a `ModuleCode`. Preserves line numbers, so that stack traces match `file`. */
export function transformModule(source: string, file: string): ModuleCode {
  const program = parseProgram(source, file, "module");
  const text = new MagicString(source);
  const { requests, imports, exports, stars }: Omit<ModuleCode, "code" | "hasTopLevelAwait"> = {
    requests: new Map(),
    imports: new Map(),
    exports: new Map(),
    stars: [],
  };
  const replaceRange = (start: number, end: number, code: string) =>
    text.update(start, end, code + source.slice(start, end).replace(/[^\n]/g, ""));

  for (const node of program.body) {
    const specifier = "source" in node && node.source ? String(node.source.value) : undefined;
    const createImportEntry = (sourceNode: Node, name?: string) => ({
      specifier: specifier!,
      name,
      line: sourceNode.loc!.start.line,
    });
    if (specifier !== undefined && !requests.has(specifier)) requests.set(specifier, node.loc!.start.line);

    if (node.type === "ImportDeclaration") {
      for (const binding of node.specifiers) {
        const name = binding.type === "ImportSpecifier" ? getNodeName(binding.imported) : "default";
        imports.set(
          binding.local.name,
          createImportEntry(binding, binding.type === "ImportNamespaceSpecifier" ? undefined : name),
        );
      }
      replaceRange(node.start, node.end, ";");
    } else if (node.type === "ExportAllDeclaration") {
      if (node.exported) exports.set(getNodeName(node.exported), createImportEntry(node));
      else stars.push(specifier!);
      replaceRange(node.start, node.end, ";");
    } else if (node.type === "ExportNamedDeclaration") {
      const { declaration } = node;
      for (const binding of node.specifiers) {
        const local = getNodeName(binding.local);
        exports.set(getNodeName(binding.exported), specifier === undefined ? local : createImportEntry(binding, local));
      }
      const declared = declaration?.type === "VariableDeclaration" ? declaration.declarations : [declaration];
      for (const name of declared.flatMap((declarator) => getBoundNames(declarator?.id))) exports.set(name, name);
      replaceRange(node.start, declaration?.start ?? node.end, ";");
    } else if (node.type === "ExportDefaultDeclaration") {
      const { declaration } = node;
      const id = declaration.type.endsWith("Declaration") && "id" in declaration ? declaration.id : undefined;
      const findTokenEnd = (label: string) => findTokenEndOffset(source, node.start, label);
      exports.set("default", id?.name ?? DEFAULT_VARIABLE);
      if (id || declaration.type === "FunctionDeclaration") {
        // The node remains a declaration, so that a function is hoisted.
        replaceRange(node.start, declaration.start, ";");
        if (!id) text.appendLeft(findTokenEnd("(") - 1, ` ${DEFAULT_VARIABLE}`);
      } else {
        // An anonymous function or class that is the value of a `default` property is assigned the name "default".
        replaceRange(node.start, findTokenEnd("default"), `;const ${DEFAULT_VARIABLE} = {default:`);
        text.appendLeft(source[node.end - 1] === ";" ? node.end - 1 : node.end, "}.default;");
      }
    }
  }

  const variables = new Set<string>();
  for (const [name, local] of exports) {
    if (typeof local !== "string") continue;
    if (imports.has(local)) exports.set(name, imports.get(local)!);
    else variables.add(local);
  }
  rewriteExpressions(program, text, imports);
  const hasTopLevelAwait = containsTopLevelAwait(program);
  const getters = [...variables].map((name) => `["${name}", () => ${name}]`).join();
  const isHoistedDefault = program.body.some(
    (node) =>
      node.type === "ExportDefaultDeclaration" &&
      node.declaration.type === "FunctionDeclaration" &&
      !node.declaration.id,
  );
  const defaultNameCode = isHoistedDefault ? `__fitout.nameDefault(${DEFAULT_VARIABLE});` : "";
  const prologue = `${hasTopLevelAwait ? "async " : ""}function*(){"use strict";${defaultNameCode}__fitout.define([${getters}]);yield;`;
  return { code: `${prologue}${text.toString()}\n}`, hasTopLevelAwait, requests, imports, exports, stars };
}

function parseProgram(source: string, file: string, sourceType: "script" | "module"): Program {
  try {
    const allowReturnOutsideFunction = sourceType === "script";
    return parse(source, { ecmaVersion: "latest", sourceType, locations: true, allowReturnOutsideFunction });
  } catch (cause) {
    throw createSyntaxError(cause, file);
  }
}

/** Returns the end offset of the first token of type `label` at or after `start`. */
function findTokenEndOffset(source: string, start: number, label: string): number {
  const tokens = tokenizer(source.slice(start), { ecmaVersion: "latest" });
  let token = tokens.getToken();
  while (token.type.label !== label) token = tokens.getToken();
  return start + token.end;
}

function getBoundNames(pattern: Pattern | null | undefined): string[] {
  switch (pattern?.type) {
    case "Identifier":
      return [pattern.name];
    case "ObjectPattern":
      return pattern.properties.flatMap((property) =>
        getBoundNames(property.type === "Property" ? property.value : property),
      );
    case "ArrayPattern":
      return pattern.elements.flatMap(getBoundNames);
    case "AssignmentPattern":
      return getBoundNames(pattern.left);
    case "RestElement":
      return getBoundNames(pattern.argument);
    default:
      return [];
  }
}

function rewriteExpressions(program: Program, text: MagicString, imports: ModuleCode["imports"]): void {
  const wrapped = new Set<number>();
  // Imports are resolved through a `with` statement, which would pass the scope object to a callee as `this`.
  function unbindCallee(callee: Node): void {
    if (callee.type !== "Identifier" || !imports.has((callee as Identifier).name)) return;
    text.update(callee.start, callee.end, `(0,${(callee as Identifier).name})`);
    wrapped.add(callee.start);
  }
  simple(program, {
    CallExpression: ({ callee }) => unbindCallee(callee),
    TaggedTemplateExpression: ({ tag }) => unbindCallee(tag),
    // A statement that starts with a parenthesis would continue a previous line that has no semicolon.
    ExpressionStatement: ({ start }) => void (wrapped.has(start) && text.prependRight(start, "0,")),
    ImportExpression: ({ start }) => void text.update(start, start + "import".length, "__fitout.import"),
    MetaProperty: ({ meta }) => void (meta.name === "import" && text.update(meta.start, meta.end, "__fitout")),
  });
}

function containsTopLevelAwait(program: Program): boolean {
  let found = false;
  recursive(program, undefined, {
    Function() {},
    AwaitExpression: () => void (found = true),
    ForOfStatement(node, state, visit) {
      found ||= node.await;
      base.ForOfStatement!(node, state, visit);
    },
    VariableDeclaration(node, state, visit) {
      found ||= node.kind === "await using";
      base.VariableDeclaration!(node, state, visit);
    },
  });
  return found;
}
