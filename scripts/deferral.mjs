// A Rollup plugin that puts off evaluating each internal module until something of it is first used.
//
// A runtime only checks the syntax of a function that has not been called, which takes a fraction of the time of
// compiling and evaluating the same code. So the body of a deferred module goes into a function. The exported classes
// stay as they are, and reach into a deferred module through an object that stands for it.
//
// A module is evaluated on import if it has a public name, exports a variable, or has a statement at its top level that
// declares nothing. One whose constants must be worked out on import belongs in `EAGER`.

import { readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { parseAst } from "rollup/parseAst";

const EAGER = [
  // This looks at the runtime before a test can change it.
  /^lib\/ffi\/test_runner\.js$/,
  // Importing or opening needs these, and deferring them would only have them parsed twice.
  /^lib\/(arguments|deep_equality|errors|hidden_classes|options|printing|private_constructor)\.js$/,
  /^lib\/(ref_counted_map|refuse_unknown|layout\/scalars|store\/types\/string_size)\.js$/,
  /^lib\/bytes\/(chunk|chunk_allocator|heap_block|number_reader|number_writer|numbers|spans)\.js$/,
  /^lib\/ffi\/(binding|clock|exits|location|runtime|runtime_name|status|symbols|versions|watcher|worker_boot)\.js$/,
  /^lib\/segment\/(attachment|block_lock|locks|named_lock|opening|raw|views)\.js$/,
  /^lib\/waiting\/(condition|condition_list|operation|options|spinner|timeslice|wait_queue|waits)\.js$/,
];

/** Calls that prepare a class of the calling module, and so matter only to those who use that module. */
const LOCAL_CALLS = ["pinHiddenClass", "printAs", "refuseUnknown"];

const HELPER = "\0deferral";
/** The export of a deferred module that stands for it. Rollup turns an import `x` into `STAND_IN.x`. */
const STAND_IN = "deferred$";

/**
 * A stand-in inherits a getter for each name until its module has been evaluated, and from then on inherits the exports
 * themselves. Both JITs treat inherited values as constants.
 */
const helperSource = (names) => `
const EVALUATE = Symbol();
const unevaluated = Object.create(null);
for (const name of ${JSON.stringify(names.join(" "))}.split(" ")) {
  Object.defineProperty(unevaluated, name, { get() { return evaluated(this)[name]; } });
}
export function defer(evaluate) {
  const standIn = Object.create(unevaluated);
  standIn[EVALUATE] = evaluate;
  return standIn;
}
export function evaluated(standIn) {
  if (Object.getPrototypeOf(standIn) === unevaluated) Object.setPrototypeOf(standIn, standIn[EVALUATE]());
  return standIn;
}
`;

/** `stage` has the compiled sources, and `entry` is the path of the module whose exports are public. */
export function deferral(stage, entry) {
  const modules = new Map();
  readModule(entry, modules);
  const eager = new Set([entry]);
  for (const name of publicNames(modules.get(entry), modules)) markOrigin(modules.get(entry), name, modules, eager);
  for (const [path, module] of modules) {
    const name = relative(stage, path).replaceAll("\\", "/");
    if (EAGER.some((pattern) => pattern.test(name)) || !module.body.every(canDefer)) eager.add(path);
  }
  // A module that is imported for no name is imported for its effect.
  for (const { links } of modules.values()) {
    for (const { node, path } of links) if (!(node.specifiers?.length > 0) || isNamespace(node)) eager.add(path);
  }
  const isDeferred = (path) => modules.has(path) && !eager.has(path);
  const reached = [...eager].flatMap((path) => modules.get(path).links).filter(({ path }) => isDeferred(path));
  const names = new Set(reached.flatMap(({ node }) => node.specifiers.map(importedName)));
  return {
    name: "deferral",
    resolveId: (specifier) => specifier === HELPER ? HELPER : null,
    load(path) {
      if (path === HELPER) return helperSource([...names]);
      if (!isDeferred(path)) return null;
      return { code: wrap(modules.get(path), standInName(stage, path), isDeferred), syntheticNamedExports: STAND_IN };
    },
  };
}

/** Parses a module and all that it imports. Its `links` are its imports and re-exports of other files. */
function readModule(path, modules) {
  if (modules.has(path)) return;
  const code = readFileSync(path, "utf8");
  const { body } = parseAst(code);
  const links = body.filter((node) => node.source?.value.startsWith("."))
    .map((node) => ({ node, path: join(dirname(path), node.source.value) }));
  modules.set(path, { path, code, body, links });
  for (const link of links) readModule(link.path, modules);
}

const importedName = (specifier) => (specifier.imported ?? specifier.local).name;
const isNamespace = (node) => node.specifiers.some(({ type }) => type === "ImportNamespaceSpecifier");

function declaredNames({ declaration }) {
  if (!declaration) return [];
  return declaration.declarations?.map(({ id }) => id.name) ?? [declaration.id.name];
}

function canDefer(node) {
  switch (node.type) {
    case "ImportDeclaration":
    case "VariableDeclaration":
    case "FunctionDeclaration":
    case "ClassDeclaration":
      return true;
    case "ExpressionStatement":
      return LOCAL_CALLS.includes(node.expression.callee?.name);
    case "ExportNamedDeclaration":
      if (!node.declaration) return node.source !== null || node.specifiers.length === 0;
      // A stand-in has copies of the exports, so each must be a constant with a plain name.
      return (node.declaration.kind ?? "const") === "const" && !declaredNames(node).includes(undefined);
  }
  return false;
}

function publicNames(module, modules) {
  return module.body.flatMap((node) => {
    if (node.type === "ExportNamedDeclaration") {
      return [...declaredNames(node), ...node.specifiers.map(({ exported }) => exported.name)];
    }
    if (node.type !== "ExportAllDeclaration") return [];
    return node.exported ? [node.exported.name] : publicNames(targetOf(module, node, modules), modules);
  });
}

function targetOf(module, node, modules) {
  return modules.get(module.links.find((link) => link.node === node).path);
}

/** Adds to `eager` each module that a public name passes through, down to the one that declares it. */
function markOrigin(module, name, modules, eager) {
  if (!publicNames(module, modules).includes(name)) return;
  eager.add(module.path);
  for (const { node, path } of module.links) {
    const target = modules.get(path);
    if (node.type === "ExportAllDeclaration") {
      const names = node.exported ? publicNames(target, modules) : [name];
      for (const inner of names) markOrigin(target, inner, modules, eager);
    }
    for (const specifier of node.specifiers ?? []) {
      if ((specifier.exported ?? specifier.local).name !== name) continue;
      markOrigin(target, importedName(specifier), modules, eager);
    }
  }
}

/** Such as `store_types_vec`. Stack traces show it, after `evaluate_`. */
function standInName(stage, path) {
  return relative(join(stage, "lib"), path).replace(/\.js$/, "").replace(/\W/g, "_");
}

/** The module's text with its body in a function, which first evaluates the deferred modules that it imports. */
function wrap({ code, body, links }, name, isDeferred) {
  const imports = [`import { defer as defer$, evaluated as evaluated$ } from ${JSON.stringify(HELPER)};`];
  const bindings = [];
  const exports = [];
  let rest = "";
  let position = 0;
  const cut = (start, end) => {
    rest += code.slice(position, start);
    position = end;
  };
  for (const [index, node] of body.entries()) {
    if (node.type === "ExportNamedDeclaration" && !node.source) {
      exports.push(...declaredNames(node));
      cut(node.start, node.declaration?.start ?? node.end);
    }
    if (!node.source) continue;
    cut(node.start, node.end);
    const isImport = node.type === "ImportDeclaration";
    const isLate = isDeferred(links.find((link) => link.node === node)?.path);
    if (isImport && !isLate) {
      imports.push(code.slice(node.start, node.end));
      continue;
    }
    const pairs = node.specifiers.map((specifier) => {
      const local = isImport ? specifier.local.name : `${specifier.exported.name}$again`;
      if (!isImport) exports.push(`${specifier.exported.name}: ${local}`);
      return [importedName(specifier), local];
    });
    const list = (separator) => pairs.map(([from, to]) => from === to ? to : from + separator + to).join(", ");
    imports.push(`import { ${isLate ? `${STAND_IN} as source$${index}` : list(" as ")} } from ${node.source.raw};`);
    if (isLate) bindings.push(`const { ${list(": ")} } = evaluated$(source$${index});`);
  }
  return `${imports.join("\n")}
const ${name}$ = defer$(function evaluate_${name}() {
${bindings.join("\n")}
${(rest + code.slice(position)).trim()}
return { ${exports.join(", ")} };
});
export { ${name}$ as ${STAND_IN} };
`;
}
