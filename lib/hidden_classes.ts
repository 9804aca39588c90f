// Keeps V8's optimised code alive. When a full collection finds no object of a class, V8 drops their hidden class and
// all code that was compiled for it. One idle object of each short-lived class prevents that.
//
// If a class's prototype chain is to end in a proxy, put the proxy there before making the first object. Otherwise
// JavaScriptCore switches every array of the program, the user's too, to its slowest form for good.

const pinned: object[] = [];

/**
 * Keeps an instance for ever. Call it after the class body, because in the bundle a class has no name yet while its
 * static block runs.
 */
export function pinHiddenClass(instance: object): void {
  pinned.push(instance);
}
