// A runtime keeps the target of every new `WeakRef` alive until the running job ends, so that within one long
// synchronous call nothing is ever weak. Each has a way to end that early.

let release: (() => void) | null = null;

function releaser(): () => void {
  if ("Bun" in globalThis) return (process.getBuiltinModule("bun:jsc") as { releaseWeakRefs(): void }).releaseWeakRefs;
  // V8 lets them go after any queue of microtasks has run. This context has its own, so none of the program's runs.
  const { createContext, Script } = process.getBuiltinModule("node:vm");
  const [script, context] = [new Script(""), createContext({}, { microtaskMode: "afterEvaluate" })];
  return () => script.runInContext(context);
}

/** Lets the collector take what only `WeakRef`s lead to. */
export function releaseKeptObjects(): void {
  (release ??= releaser())();
}
