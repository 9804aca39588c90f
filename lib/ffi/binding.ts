// Binds native functions as they are needed. Every runtime prepares a stub for each symbol, and in Deno and Node
// compiling them all takes as long as the runtime takes to start.

/** An object that binds each name when it is first used, and then shadows the getter that bound it. */
export function bindOnUse(names: string[], bind: (name: string) => unknown): object {
  const getters = Object.create(null);
  const bound = Object.create(getters);
  names.forEach((name) =>
    Object.defineProperty(getters, name, {
      get() {
        const value = bind(name);
        Object.defineProperty(bound, name, { value });
        return value;
      },
    })
  );
  return bound;
}
