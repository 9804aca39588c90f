// A runtime keeps the target of every new `WeakRef` alive until the running job ends, so that within one long
// synchronous call nothing is ever weak. Each has a way to end that early.

let release: (() => void) | null = null;

function releaser(): () => void {
  if ("Bun" in globalThis) return (process.getBuiltinModule("bun:jsc") as { releaseWeakRefs(): void }).releaseWeakRefs;
  // V8 releases the targets after any microtask queue has run. This context has a queue of its own, so none of the
  // program's microtasks run early.
  const { createContext, Script } = process.getBuiltinModule("node:vm");
  const [script, context] = [new Script(""), createContext({}, { microtaskMode: "afterEvaluate" })];
  return () => script.runInContext(context);
}

/** Lets the collector take what only `WeakRef`s lead to. */
export function releaseKeptObjects(): void {
  (release ??= releaser())();
}
